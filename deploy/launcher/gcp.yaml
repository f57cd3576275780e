# A Ray cluster on Google Cloud: a small on-demand head, and spot workers from zero. docs/deploy.md has the steps.
# From the repository's root:
#
#   ray up deploy/launcher/gcp.yaml
#   ray dashboard deploy/launcher/gcp.yaml    # leave it running: it forwards port 8265 over SSH
#   ray job submit --address http://127.0.0.1:8265 --working-dir inputs --no-wait -- \
#     cyclewalk run state.json --districts 14 --chains 64 --out gs://my-bucket/state.zarr \
#     --address auto --resume --metrics-port 9464
cluster_name: cyclewalk
auth_mode: token  # `ray up` makes ~/.ray/auth_token on your machine, and copies it to the nodes
max_workers: 8
upscaling_speed: 8.0
idle_timeout_minutes: 2

# Replace my-project here and in the workers' service account.
provider:
  type: gcp
  project_id: my-project
  region: us-central1
  availability_zone: us-central1-a
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs the coordinator and no chains
    node_config:
      <<: &machine
        disks:
          - boot: true
            autoDelete: true
            type: PERSISTENT
            initializeParams:
              diskSizeGb: 40
              sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
        # Ray makes no firewall rule. Those of a new project's default network let no Ray port in from outside.
        networkInterfaces:
          - subnetwork: regions/us-central1/subnetworks/default
            accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
      machineType: e2-standard-2
  spot:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 8}  # one chain on each
    node_config:
      <<: *machine
      machineType: n2d-standard-8
      scheduling:
        provisioningModel: SPOT
        instanceTerminationAction: DELETE
        automaticRestart: false
        onHostMaintenance: TERMINATE
      serviceAccounts:
        - email: cyclewalk-worker@my-project.iam.gserviceaccount.com
          scopes: [https://www.googleapis.com/auth/devstorage.read_write]

# This checkout's source goes to every node, and is installed by its path: a package index may hold another
# project called cyclewalk. The paths on the right are from the repository's root.
file_mounts:
  ~/source/LICENSE: LICENSE
  ~/source/README.md: README.md
  ~/source/constraints.txt: constraints.txt
  ~/source/pyproject.toml: pyproject.toml
  ~/source/chain_actor: chain_actor
  ~/source/core: core
  ~/source/cyclewalk: cyclewalk
  ~/source/orchestrator: orchestrator
rsync_exclude: ["**/__pycache__"]
rsync_filter: []
cluster_synced_files: []
file_mounts_sync_continuously: false
docker: {}

# Every list is given, since Ray's defaults install a nightly build and open the dashboard to the network.
initialization_commands:
  - cloud-init status --wait || true
  - sudo apt-get update
  - sudo apt-get install --yes -o DPkg::Lock::Timeout=300 python3-venv
setup_commands:
  - python3 -m venv ~/venv
  - ~/venv/bin/pip install --constraint ~/source/constraints.txt "$HOME/source[ben,cluster,geo]"
  - grep -q venv/bin ~/.bashrc || echo 'export PATH="$HOME/venv/bin:$PATH"' >> ~/.bashrc
head_setup_commands:
  - ~/venv/bin/pip install --constraint ~/source/constraints.txt google-api-python-client cryptography
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --object-store-memory=200000000 --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --object-store-memory=200000000
