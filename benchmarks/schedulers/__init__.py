"""Give the files in deploy/ to real schedulers, in a namespace with only loopback.

    python -m benchmarks.schedulers slurm
    python -m benchmarks.schedulers kubernetes [CRD_FILE ...]

docs/deploy.md says what each needs and what it checks.
"""
