package client

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The errors of this package match these under errors.Is. A call that its
// context ended matches the context's error.
var (
	// ErrInvalid is a fault in a parameter or the data, found at once or by the job.
	ErrInvalid = errors.New("invalid input")
	// ErrNotFound is an unknown job, data set or array.
	ErrNotFound = errors.New("not found")
	// ErrPrecondition is a call at the wrong time, such as fetching a job that still runs.
	ErrPrecondition = errors.New("failed precondition")
	// ErrExhausted is a lack of memory, disk or quota.
	ErrExhausted = errors.New("resource exhausted")
	// ErrUnauthenticated is a missing or wrong token.
	ErrUnauthenticated = errors.New("unauthenticated")
	// ErrPermission is a call that the server's operator does not allow.
	ErrPermission = errors.New("permission denied")
	// ErrUnavailable is a cluster that stayed out of reach for the client's whole patience.
	ErrUnavailable = errors.New("cluster unavailable")
	// ErrJobFailed is a job that ended in failure.
	ErrJobFailed = errors.New("job failed")
	// ErrJobCancelled is a job that was cancelled.
	ErrJobCancelled = errors.New("job cancelled")
	// ErrPlaintextToken is New's refusal to let a token cross a network unencrypted.
	ErrPlaintextToken = errors.New("refusing to send a token in plaintext")
)

var sentinels = map[codes.Code]error{
	codes.InvalidArgument:    ErrInvalid,
	codes.OutOfRange:         ErrInvalid,
	codes.NotFound:           ErrNotFound,
	codes.FailedPrecondition: ErrPrecondition,
	codes.ResourceExhausted:  ErrExhausted,
	codes.Unauthenticated:    ErrUnauthenticated,
	codes.PermissionDenied:   ErrPermission,
	codes.Unavailable:        ErrUnavailable,
	codes.Canceled:           context.Canceled,
	codes.DeadlineExceeded:   context.DeadlineExceeded,
}

// An Error is a refused or failed call.
type Error struct {
	Code    codes.Code
	Message string
	// Reason is the server's stable name for the cause; it may be empty.
	Reason string
	// Field is the path of the request field at fault, such as "nmf.rank"; it may be empty.
	Field  string
	status *status.Status
}

func (e *Error) Error() string { return e.Message }

// Is matches the package's error for e's code.
func (e *Error) Is(target error) bool { return sentinels[e.Code] == target }

// GRPCStatus lets status.Code and status.FromError see the server's answer.
func (e *Error) GRPCStatus() *status.Status {
	if e.status == nil {
		return status.New(e.Code, e.Message)
	}
	return e.status
}

// A JobError is a job that ended without a result.
type JobError struct {
	Job *pb.Job
}

func (e *JobError) Error() string {
	outcome := "failed"
	if e.Is(ErrJobCancelled) {
		outcome = "was cancelled"
	}
	if message := e.Job.GetMessage(); message != "" {
		outcome += ": " + message
	}
	return fmt.Sprintf("job %s %s", e.Job.GetId(), outcome)
}

// Is matches ErrJobCancelled or ErrJobFailed, and ErrInvalid if the job's input was at fault.
func (e *JobError) Is(target error) bool {
	if e.Job.GetState() == pb.JobState_JOB_STATE_CANCELLED {
		return target == ErrJobCancelled
	}
	return target == ErrJobFailed || target == ErrInvalid && e.Job.GetBadInput()
}

func errorf(code codes.Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error { return errorf(codes.InvalidArgument, format, args...) }

// translate turns a gRPC error into an *Error and leaves any other as it is.
func translate(err error) error {
	if _, done := errors.AsType[*Error](err); done || err == nil {
		return err
	}
	s, ok := status.FromError(err)
	if !ok {
		return err
	}
	e := &Error{Code: s.Code(), Message: s.Message(), status: s}
	for _, detail := range s.Details() {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			e.Reason = detail.GetReason()
		case *errdetails.BadRequest:
			if violations := detail.GetFieldViolations(); len(violations) > 0 {
				e.Field = violations[0].GetField()
			}
		}
	}
	return e
}
