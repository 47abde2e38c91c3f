package task

import (
	"errors"
	"strings"
	"syscall"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/source"
	"github.com/blockstep/blockstep/internal/storage/store"
)

// MayPass reports whether the step that gave an error is worth another try.
func MayPass(err error) bool {
	return errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrFull)
}

// kinds are the errors that keep their identity on the way to the coordinator. The first that matches counts.
var kinds = []struct {
	kind clusterpb.StepFailureKind
	is   error
}{
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_NOT_ALLOWED, source.ErrNotAllowed},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_ABSENT, source.ErrAbsent},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_FULL, store.ErrFull},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_FULL, syscall.ENOSPC},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_DAMAGED, store.ErrDamaged},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_DAMAGED, store.ErrMissing},
	{clusterpb.StepFailureKind_STEP_FAILURE_KIND_UNAVAILABLE, store.ErrUnavailable},
}

func failureOf(err error) *clusterpb.StepFailure {
	failure := &clusterpb.StepFailure{Message: strings.ToValidUTF8(err.Error(), "?")}
	if input, ok := errors.AsType[*fault.Input](err); ok {
		failure.Kind, failure.Field = clusterpb.StepFailureKind_STEP_FAILURE_KIND_INPUT, input.Field
	}
	for _, k := range kinds {
		if errors.Is(err, k.is) {
			failure.Kind = k.kind
			break
		}
	}
	return failure
}

// ErrorOf returns a step's failure as an error, or nil for none.
func ErrorOf(failure *clusterpb.StepFailure) error {
	if failure == nil {
		return nil
	}
	err := errors.New(failure.GetMessage())
	switch failure.GetKind() {
	case clusterpb.StepFailureKind_STEP_FAILURE_KIND_INPUT, clusterpb.StepFailureKind_STEP_FAILURE_KIND_ABSENT:
		err = &fault.Input{Field: failure.GetField(), Message: failure.GetMessage()}
	default:
	}
	for _, k := range kinds {
		if k.kind == failure.GetKind() {
			return source.Mark(err, k.is)
		}
	}
	return err
}
