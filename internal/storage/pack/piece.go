// Package pack is the container of checkpoints and results: named series of
// byte pieces, which any number of workers can write and any other number read.
package pack

// A Piece is one part of the series Name. Index orders the parts and need not be consecutive.
type Piece struct {
	Name  string
	Index int
	Data  []byte
}

// A Source gives the pieces of a series whose Index is first to end-1, in order.
type Source interface {
	Read(name string, first, end int) ([]Piece, error)
}
