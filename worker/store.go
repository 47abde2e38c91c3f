package worker

import (
	"context"
	"strings"
	"time"

	"github.com/blockstep/blockstep/internal/control/cluster"
)

// checkStore waits for a coordinator to have named the cluster's root, and looks for it in the store.
func (w *Worker) checkStore(ctx context.Context) error {
	root, err := w.member.Etcd.Root(ctx)
	// The first pauses are short, for a coordinator that starts in the same process.
	const quickTries = 20
	for try := 0; err == nil && root == ""; try++ {
		pause := time.Millisecond
		if try == quickTries {
			w.member.Log.Info("waiting for the cluster's first coordinator")
		}
		if try >= quickTries {
			pause = cluster.RetryPause
		}
		cluster.Pause(ctx, pause)
		root, err = w.member.Etcd.Root(ctx)
	}
	if err != nil {
		return err
	}
	return w.member.Store.CheckRoot(ctx, root)
}

// watchStore keeps storeOutage up to date until ctx ends.
func (w *Worker) watchStore(ctx context.Context) {
	defer w.update(func() { w.storeOutage = "" })
	w.member.Store.Watch(ctx, func(outage error) {
		if outage != nil {
			w.member.Log.Warn("taking no jobs", "reason", outage)
		} else {
			w.member.Log.Info("the store is back")
		}
		w.update(func() { w.storeOutage = textOf(outage) })
	})
}

// textOf is fit for a message, and empty for nil.
func textOf(err error) string {
	if err == nil {
		return ""
	}
	return strings.ToValidUTF8(err.Error(), "?")
}
