# A Ray cluster on AWS: a small on-demand head, and spot workers from zero. docs/deploy.md has the steps.
# From the repository's root:
#
#   ray up deploy/launcher/aws.yaml
#   ray dashboard deploy/launcher/aws.yaml    # leave it running: it forwards port 8265 over SSH
#   ray job submit --address http://127.0.0.1:8265 --working-dir inputs --no-wait -- \
#     cyclewalk run state.json --districts 14 --chains 64 --out s3://my-bucket/state.zarr \
#     --address auto --resume --metrics-port 9464
cluster_name: cyclewalk
auth_mode: token  # `ray up` makes ~/.ray/auth_token on your machine, and copies it to the nodes
max_workers: 8
upscaling_speed: 8.0
idle_timeout_minutes: 2

# Ray makes a security group that admits SSH, and all else only from the cluster's own nodes.
provider:
  type: aws
  region: us-east-1
  availability_zone: us-east-1a,us-east-1b,us-east-1c
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs the coordinator and no chains
    node_config:
      <<: &machine
        ImageId: resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
        MetadataOptions: {HttpTokens: required}
        BlockDeviceMappings:
          - DeviceName: /dev/sda1
            Ebs: {VolumeSize: 40, VolumeType: gp3, Encrypted: true}
      InstanceType: m7i.large
      IamInstanceProfile: {Name: cyclewalk-head}
  spot:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 8}  # one chain on each
    node_config:
      <<: *machine
      InstanceType: c7i.2xlarge
      IamInstanceProfile: {Name: cyclewalk-worker}
      InstanceMarketOptions: {MarketType: spot}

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
  - ~/venv/bin/pip install --constraint ~/source/constraints.txt boto3
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; AWS_REGION=us-east-1 ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --object-store-memory=200000000 --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; AWS_REGION=us-east-1 ray start --address=$RAY_HEAD_IP:6379 --object-store-memory=200000000
