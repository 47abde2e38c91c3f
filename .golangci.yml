version: "2"
run:
  timeout: 20m
  build-tags: [container]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usetesting
  settings:
    revive:
      rules:
        - name: exported
          arguments: [disableChecksOnMethods]
        - name: package-comments
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-return
        - name: indent-error-flow
        - name: receiver-naming
    depguard:
      rules:
        models:
          files: ["**/internal/model/**", "**/internal/dist/collective/**", "**/internal/numeric/prox/**", "**/internal/numeric/kernel/**", "**/blocks/**", "!$test"]
          deny:
            - {pkg: google.golang.org/grpc, desc: a model knows no transport}
            - {pkg: go.etcd.io, desc: a model knows no etcd}
            - {pkg: gocloud.dev, desc: a model knows no store}
            - {pkg: github.com/blockstep/blockstep/internal/storage/store, desc: a model knows no store}
            - {pkg: github.com/blockstep/blockstep/internal/control/cluster, desc: a model knows no etcd}
        below-the-servers:
          files: ["**/internal/model/**", "**/internal/control/cluster/**", "**/internal/storage/store/**", "**/blocks/**", "**/client/**", "!$test"]
          deny:
            - {pkg: github.com/blockstep/blockstep/coordinator, desc: imports run one way}
            - {pkg: github.com/blockstep/blockstep/worker, desc: imports run one way}
            - {pkg: github.com/blockstep/blockstep/local, desc: imports run one way}
        below-the-models:
          files: ["**/internal/numeric/kernel/**", "**/internal/numeric/prox/**", "**/blocks/**", "!$test"]
          deny:
            - {pkg: github.com/blockstep/blockstep/internal/model, desc: imports run one way}
        sdk:
          files: ["**/client/**", "!$test"]
          deny:
            - {pkg: gocloud.dev, desc: the SDK carries no cloud SDK}
            - {pkg: github.com/blockstep/blockstep/internal/storage/store, desc: the SDK carries no server code}
            - {pkg: github.com/blockstep/blockstep/internal/control/cluster, desc: the SDK carries no server code}
            - {pkg: github.com/blockstep/blockstep/internal/model, desc: the SDK carries no server code}
        coordinator:
          files: ["**/coordinator/**", "!$test"]
          deny:
            - {pkg: github.com/blockstep/blockstep/worker, desc: they meet only over gRPC}
        worker:
          files: ["**/worker/**", "!$test"]
          deny:
            - {pkg: github.com/blockstep/blockstep/coordinator, desc: they meet only over gRPC}
        etcd:
          files: ["!**/internal/control/cluster/**", "!$test"]
          deny:
            - {pkg: go.etcd.io, desc: internal/control/cluster is all that touches etcd}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/blockstep/blockstep]
