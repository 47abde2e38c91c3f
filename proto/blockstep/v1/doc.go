// Package blockstepv1 holds the messages and services of Blockstep's gRPC API,
// generated from the proto files beside it. SubmitJobRequest is a whole job, with
// a message for each model that states its objective and defaults; Result is what
// the job found. The client package makes the calls.
package blockstepv1
