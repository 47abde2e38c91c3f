// Package collectivetest runs a group of workers in memory, for tests of
// solvers and their parts.
package collectivetest

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// Run calls work on each of the workers at once, and returns the first error.
func Run(ctx context.Context, workers, threads int, work func(g *collective.Group) error) error {
	all, ctx := errgroup.WithContext(ctx)
	inboxes := make([][]*collective.Inbox, workers) // [reader][writer]
	for reader := range inboxes {
		for range workers {
			inboxes[reader] = append(inboxes[reader], collective.NewInbox())
		}
	}
	for rank := range workers {
		links := make([]collective.Link, workers)
		for peer := range links {
			links[peer] = collective.Link{In: inboxes[rank][peer], Out: carrier{inboxes[peer][rank]}}
		}
		all.Go(func() error {
			g := collective.NewGroup(ctx, rank, links, threads)
			defer g.Close()
			return g.Run(func() error { return work(g) })
		})
	}
	return all.Wait()
}

// bufferBytes is small and odd, so that tests cut rows and numbers apart as a network does.
const bufferBytes = 4099

type carrier struct{ to *collective.Inbox }

func (carrier) Buffer() *[]byte { return new(make([]byte, 0, bufferBytes)) }

func (c carrier) Send(buffer *[]byte) error {
	half := len(*buffer) / 2
	c.to.Put(chunk((*buffer)[:half]))
	c.to.Put(chunk((*buffer)[half:]))
	return nil
}

type chunk []byte

func (c chunk) ReadOnlyData() []byte { return c }

// Free spoils the bytes, as their next user would.
func (c chunk) Free() { clear(c) }
