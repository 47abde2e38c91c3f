package coordinator

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
)

const (
	// An upload may be fed by a slow pipe, so it may be silent for long while it is in nobody's way.
	stallLimit = 10 * time.Minute
	// crowdedStallLimit holds while every stream is taken. A short lease lowers it.
	crowdedStallLimit = 10 * time.Second
)

// An impatientStream ends a call whose client has stopped sending. Pings do not find such a client, which is alive.
type impatientStream struct {
	grpc.ServerStream
	c *Coordinator
}

func (s impatientStream) RecvMsg(message any) error {
	// Only the handler's return ends a blocked receive.
	received := make(chan error, 1)
	go func() { received <- s.ServerStream.RecvMsg(message) }()
	for began := time.Now(); ; {
		select {
		case err := <-received:
			return err
		case <-s.Context().Done():
			return asStatus(context.Cause(s.Context()))
		case <-time.After(min(crowdedStallLimit, 2*s.c.member.Lease)):
		}
		if silent := time.Since(began); silent >= stallLimit || len(s.c.streams) == cap(s.c.streams) {
			return refusal(codes.Aborted, "STALLED", "the upload sent nothing for %v, and its stream was freed: "+
				"if a slow program feeds it, write a file first", silent.Round(time.Second))
		}
	}
}
