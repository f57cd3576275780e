# One run on a Ray cluster of its own, for KubeRay 1.7. docs/deploy.md has the steps.
# Set the image, the bucket and its region.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: cyclewalk
spec:
  # A retry gets a new cluster, where --resume goes on from the store. No retry can make a run converge.
  entrypoint: >-
    cyclewalk run s3://my-bucket/state.json --districts 14 --chains 64 --out s3://my-bucket/state.zarr
    --address auto --resume --exit-zero --metrics-port 9464 --metrics-host 0.0.0.0
  # In the default mode a lost head can end as a status check that timed out, which is never retried.
  submissionMode: SidecarMode
  backoffLimit: 5
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600

  rayClusterSpec:
    rayVersion: "2.61.0"
    # KubeRay makes the token, keeps it in a Secret and gives it to each pod.
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
      securityContext: &unprivileged
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]

    # The head runs the coordinator and no chains.
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
        object-store-memory: "200000000"
      template:
        metadata:
          annotations:
            cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
            karpenter.sh/do-not-disrupt: "true"
        spec:
          # Bind this account to a cloud identity that may use the bucket.
          serviceAccountName: cyclewalk
          restartPolicy: Never
          nodeSelector: &platform
            kubernetes.io/arch: amd64  # as the image is built
          securityContext: &not-root
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            seccompProfile:
              type: RuntimeDefault
          affinity:
            nodeAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                nodeSelectorTerms:
                  - matchExpressions:
                      - {key: karpenter.sh/capacity-type, operator: NotIn, values: [spot]}
                      - {key: eks.amazonaws.com/capacityType, operator: NotIn, values: [SPOT]}
                      - {key: cloud.google.com/gke-spot, operator: NotIn, values: ["true"]}
          containers:
            - name: ray-head
              image: &image registry.example.com/cyclewalk:0.2.0
              imagePullPolicy: Always  # else a node keeps the image that once had this tag
              env: &environment
                - {name: AWS_REGION, value: us-east-1}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
                - {name: cyclewalk, containerPort: 9464}
              resources:
                requests: {cpu: "1", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
              securityContext: *unprivileged

    workerGroupSpecs:
      - groupName: spot
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams:
          num-cpus: "4"  # one chain on each
          object-store-memory: "200000000"
        template:
          spec:
            serviceAccountName: cyclewalk
            automountServiceAccountToken: false  # only the head's autoscaler talks to Kubernetes
            restartPolicy: Never
            nodeSelector: *platform
            securityContext: *not-root
            affinity:
              nodeAffinity:
                requiredDuringSchedulingIgnoredDuringExecution:
                  # Any one of these will do. Add your cluster's label for spot nodes if it has another.
                  nodeSelectorTerms:
                    - matchExpressions: [{key: karpenter.sh/capacity-type, operator: In, values: [spot]}]
                    - matchExpressions: [{key: eks.amazonaws.com/capacityType, operator: In, values: [SPOT]}]
                    - matchExpressions: [{key: cloud.google.com/gke-spot, operator: In, values: ["true"]}]
            tolerations:
              - {key: cloud.google.com/gke-spot, operator: Equal, value: "true", effect: NoSchedule}
            containers:
              - name: ray-worker
                image: *image
                imagePullPolicy: Always
                env: *environment
                resources:
                  requests: {cpu: "4", memory: 6Gi}
                  limits: {cpu: "4", memory: 6Gi}
                securityContext: *unprivileged
