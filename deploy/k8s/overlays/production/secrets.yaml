apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: blockstep-etcd
spec:
  template:
    spec:
      containers:
        - name: etcd
          volumeMounts:
            - {name: cluster-tls, mountPath: /secrets/cluster, readOnly: true}
      volumes:
        - name: cluster-tls
          secret: {secretName: blockstep-cluster-tls, defaultMode: 288}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: blockstep-coordinator
spec:
  template:
    spec:
      containers:
        - name: coordinator
          env:
            - {name: BLOCKSTEP_TLS_DIR, value: /secrets/api}
            - {name: BLOCKSTEP_TOKEN_FILE, value: /secrets/token/token}
            - {name: BLOCKSTEP_USERS_FILE, value: /secrets/users/users}
          envFrom:
            - configMapRef: {name: blockstep-settings}
            - secretRef: {name: blockstep-s3, optional: true}
          volumeMounts:
            - {name: cluster-tls, mountPath: /secrets/cluster, readOnly: true}
            - {name: api-tls, mountPath: /secrets/api, readOnly: true}
            - {name: token, mountPath: /secrets/token, readOnly: true}
            # The whole folder: a file mounted by subPath would not follow the secret.
            - {name: users, mountPath: /secrets/users, readOnly: true}
      volumes:
        - name: cluster-tls
          secret: {secretName: blockstep-cluster-tls, defaultMode: 288}
        - name: api-tls
          secret: {secretName: blockstep-api-tls, defaultMode: 288}
        - name: token
          secret: {secretName: blockstep-token, defaultMode: 288}
        - name: users
          secret: {secretName: blockstep-users, defaultMode: 288}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: blockstep-worker
spec:
  template:
    spec:
      containers:
        - name: worker
          envFrom:
            - configMapRef: {name: blockstep-settings}
            - secretRef: {name: blockstep-s3, optional: true}
          volumeMounts:
            - {name: cluster-tls, mountPath: /secrets/cluster, readOnly: true}
      volumes:
        - name: cluster-tls
          secret: {secretName: blockstep-cluster-tls, defaultMode: 288}
