version: v2
inputs:
  - directory: proto
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/blockstep/blockstep
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/blockstep/blockstep
