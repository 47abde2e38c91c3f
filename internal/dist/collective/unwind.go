package collective

import (
	"context"
	"fmt"
	"runtime/debug"
)

// PanicError reports a bug in a solver.
type PanicError struct {
	Value string
	Stack []byte
}

func (e *PanicError) Error() string { return "the solver panicked: " + e.Value }

// unwind carries an error up through a solver.
type unwind struct{ err error }

func poll(ctx context.Context) {
	if ctx.Err() != nil {
		panic(unwind{context.Cause(ctx)})
	}
}

func catch(f func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case unwind:
			err = cause.err
		default:
			err = &PanicError{Value: fmt.Sprint(cause), Stack: debug.Stack()}
		}
	}()
	return f()
}
