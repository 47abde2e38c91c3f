# S3, TLS with users and tokens on the API, and mutual TLS inside. Its secrets must exist
# first: docs/deploy.md makes them.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: blockstep
resources:
  - ../../base
# Point these at the registry to which you pushed the images of `make image`.
images:
  - {name: blockstep, newName: blockstep, newTag: dev}
  - {name: blockstep-etcd, newName: blockstep-etcd, newTag: dev}
configMapGenerator:
  - name: blockstep-settings
    literals:
      # Your bucket. For another S3 service add &endpoint=https://HOST&use_path_style=true.
      - BLOCKSTEP_STORE=s3://blockstep?region=us-east-1
      - BLOCKSTEP_ETCD=https://blockstep-etcd-0.blockstep-etcd:2379,https://blockstep-etcd-1.blockstep-etcd:2379,https://blockstep-etcd-2.blockstep-etcd:2379
      - BLOCKSTEP_CLUSTER_TLS_DIR=/secrets/cluster
      # Keys come from the secret or from the pod's identity, never from the node's.
      - AWS_EC2_METADATA_DISABLED=true
  - name: blockstep-etcd
    literals:
      - SCHEME=https
      - MEMBERS=blockstep-etcd-0=https://blockstep-etcd-0.blockstep-etcd:2380,blockstep-etcd-1=https://blockstep-etcd-1.blockstep-etcd:2380,blockstep-etcd-2=https://blockstep-etcd-2.blockstep-etcd:2380
      - ETCD_CERT_FILE=/secrets/cluster/tls.crt
      - ETCD_KEY_FILE=/secrets/cluster/tls.key
      - ETCD_TRUSTED_CA_FILE=/secrets/cluster/ca.crt
      - ETCD_CLIENT_CERT_AUTH=true
      - ETCD_PEER_CERT_FILE=/secrets/cluster/tls.crt
      - ETCD_PEER_KEY_FILE=/secrets/cluster/tls.key
      - ETCD_PEER_TRUSTED_CA_FILE=/secrets/cluster/ca.crt
      - ETCD_PEER_CLIENT_CERT_AUTH=true
      # The authority vouches for a peer; its pod address is in no certificate.
      - ETCD_PEER_SKIP_CLIENT_SAN_VERIFICATION=true
patches:
  - path: secrets.yaml
