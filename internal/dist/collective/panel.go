package collective

import "github.com/blockstep/blockstep/internal/numeric/kernel"

// A Panel is a tall, padded matrix with a row for each index of an axis, such
// as a factor. Each worker writes only the rows that it owns.
type Panel struct {
	// Mat holds the owned rows, or all rows if the panel is whole.
	Mat   kernel.Mat
	axis  *Axis
	first int // the global index of Mat's row 0
	whole bool
}

// NewPanel returns zeros for this worker's rows alone.
func (a *Axis) NewPanel(cols int) *Panel {
	lo, hi := a.Own()
	return &Panel{Mat: kernel.NewMat(hi-lo, cols), axis: a, first: lo}
}

// NewWholePanel returns zeros with room for the other workers' rows too, for Share to fill.
func (a *Axis) NewWholePanel(cols int) *Panel {
	return &Panel{Mat: kernel.NewMat(a.Len(), cols), axis: a, whole: true}
}

// Axis returns the axis that the rows follow.
func (p *Panel) Axis() *Axis { return p.axis }

// Cols returns the width.
func (p *Panel) Cols() int { return p.Mat.Cols }

// Row returns the row with global index i.
func (p *Panel) Row(i int) []float64 { return p.Mat.Row(i - p.first) }

// At returns the rows of one block.
func (p *Panel) At(s Span) kernel.Mat { return p.Mat.Slice(s.Lo-p.first, s.Hi-p.first) }

// Resize changes the width, keeping the leading columns and adding zeros.
func (p *Panel) Resize(cols int) {
	if cols == p.Cols() {
		return
	}
	resized := kernel.NewMat(p.Mat.Rows, cols)
	for i := range resized.Rows {
		copy(resized.Row(i), p.Mat.Row(i))
	}
	p.Mat = resized
}

// Share brings every row of a whole panel up to date from its owner.
func (p *Panel) Share() { p.axis.FullHalo().Share(p) }
