package wire

import (
	"fmt"
	"runtime"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
)

const codecName = "blockstep-chunk"

func init() { encoding.RegisterCodecV2(chunkCodec{}) }

// Chunks makes a call's messages bare bytes, for a ChunkStream. gRPC's own buffers
// then pass to and from the solver, where protobuf would copy them twice more.
func Chunks() grpc.CallOption { return grpc.CallContentSubtype(codecName) }

// A Stream is either end of a call.
type Stream interface {
	SendMsg(message any) error
	RecvMsg(message any) error
}

// A ChunkStream carries bytes on a call that was made with Chunks.
type ChunkStream struct{ Stream Stream }

// Buffer lends an empty buffer to fill and Send.
func (ChunkStream) Buffer() *[]byte { return sendBuffers.Get(0) }

// Send hands a buffer to gRPC, which returns it to its pool.
func (s ChunkStream) Send(buffer *[]byte) error {
	large := len(*buffer) > sendBytes/2
	err := s.Stream.SendMsg(&mem.BufferSlice{mem.NewBuffer(buffer, sendBuffers)})
	if large {
		// While solvers keep every core busy, gRPC's writer would get no turn until they wait.
		runtime.Gosched()
	}
	return err
}

// Receive gives what arrives to keep, which must free it, until the call breaks.
func (s ChunkStream) Receive(keep func(mem.Buffer)) error {
	var chunk mem.BufferSlice
	for {
		if err := s.Stream.RecvMsg(&chunk); err != nil {
			return err
		}
		for _, frame := range chunk {
			keep(frame)
		}
	}
}

const (
	// sendBytes is small enough to stay in cache until gRPC has written it.
	sendBytes = 128 << 10
	// frameBytes is the most that gRPC reads into one buffer.
	frameBytes = 16 << 10
)

var sendBuffers, frameBuffers = &bufferPool{size: sendBytes}, &bufferPool{size: frameBytes}

// bufferPool is a mem.BufferPool that, unlike gRPC's, does not clear what is about to be overwritten.
type bufferPool struct {
	size int
	free sync.Pool
}

func (p *bufferPool) Get(length int) *[]byte {
	if length > p.size {
		return new(make([]byte, length))
	}
	buffer, ok := p.free.Get().(*[]byte)
	if !ok {
		buffer = new(make([]byte, p.size))
	}
	*buffer = (*buffer)[:length]
	return buffer
}

func (p *bufferPool) Put(buffer *[]byte) {
	if cap(*buffer) == p.size {
		p.free.Put(buffer)
	}
}

// chunkCodec hands the buffers over: gRPC frees those sent, and the receiver those received.
type chunkCodec struct{}

func (chunkCodec) Name() string { return codecName }

func (chunkCodec) Marshal(message any) (mem.BufferSlice, error) {
	chunk, ok := message.(*mem.BufferSlice)
	if !ok {
		return nil, fmt.Errorf("%T is not a chunk", message)
	}
	return *chunk, nil
}

func (chunkCodec) Unmarshal(data mem.BufferSlice, message any) error {
	chunk, ok := message.(*mem.BufferSlice)
	if !ok {
		return fmt.Errorf("%T is not a chunk", message)
	}
	data.Ref()
	*chunk = append((*chunk)[:0], data...)
	return nil
}
