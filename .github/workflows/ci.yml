# Lint and test with .ci/run.
#
# A pass here says less than a pass of .ci/run beside the public data. That data belongs to others and is not in the
# repository, so the tests that read it are skipped, and the log lists each one. They cover real states, published
# results, the tutorials and KubeRay's schema. A test that lacks anything else still fails.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: Lint and test, without the public data
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: python:3.11-bookworm  # .ci/run installs Debian's packages
      # The cluster tests make their own namespaces and mounts, and others check that no process is left behind.
      options: --privileged --init --shm-size 2g
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Let the tests call git in a checkout that another user owns
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
        env:
          CYCLEWALK_SHARED_OPTIONAL: "1"
