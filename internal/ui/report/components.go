package report

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
)

const (
	mostComponents = 100
	topColumns     = 8
	// mostPixels, over all the images of a page, keeps it near 1 MB even for noise.
	mostPixels  = 900_000
	longestSide = 128
)

// components are the rows of a factor H.
type components struct {
	h       matrix
	columns namer
	matlab  bool
	// order lists the heaviest first; shares are each one's part of all the weights.
	order  []int
	shares []float64
}

// componentsOf weighs a component by |W_k| |H_k|, which it works out unless it is given.
func componentsOf(f *fit.Fit, weights []float64) components {
	c := components{h: dense(f, "H"), columns: namesOf(f, fit.ColNames, "column")}
	c.matlab = f.Result.GetDataset().GetReading().GetFormat() == "mat"
	if w := dense(f, "W"); len(weights) != c.h.rows {
		weights = make([]float64, c.h.rows)
		for i := 0; i < w.rows && w.cols == c.h.rows; i++ {
			for k := range weights {
				weights[k] += w.at(i, k) * w.at(i, k)
			}
		}
		for k := range weights {
			squares := 0.0
			for j := range c.h.cols {
				squares += c.h.at(k, j) * c.h.at(k, j)
			}
			weights[k] = math.Sqrt(weights[k]) * math.Sqrt(squares)
		}
	}
	total := cmp.Or(floats.Sum(weights), 1)
	c.shares = collect(weights, func(weight float64) float64 { return weight / total })
	c.order = largest(len(weights), mostComponents, func(k int) float64 { return weights[k] })
	return c
}

func (c components) top(k, limit int) []int {
	return largest(c.h.cols, limit, func(j int) float64 { return c.h.at(k, j) })
}

func (c components) lines() (lines []string) {
	const shown, words = 3, 6
	for _, k := range head(c.order, shown) {
		names := collect(c.top(k, words), func(j int) string { return plain.Clip(c.columns.name(j), nameLimit) })
		list := strings.Join(names, ", ")
		if c.columns.names == nil && len(names) > 1 {
			list = "columns " + strings.ReplaceAll(list, "column ", "")
		}
		lines = append(lines, fmt.Sprintf("component %d (%s of the weight): %s", k+1, plain.Percent(c.shares[k]), list))
	}
	return lines
}

func (c components) section(o Options) section {
	if o.Image.Height > 0 && o.Image.Height*o.Image.Width == c.h.cols {
		return c.images(o.Image)
	}
	s := section{
		Title: "Components", Size: "small",
		Note: "The largest entries of each row of H, and the component's share of the weight." +
			showing(len(c.order), c.h.rows, "heaviest"),
	}
	for _, k := range c.order {
		bar := func(j int) chart.Bar { return chart.Bar{Label: c.columns.name(j), Value: c.h.at(k, j)} }
		title, bars := fmt.Sprint("Component ", k+1), chart.Bars(collect(c.top(k, topColumns), bar))
		s.Cards = append(s.Cards, card{Title: title, Aside: plain.Percent(c.shares[k]), Body: bars})
	}
	return s
}

// images draws each component, averaged over squares of pixels if it is large.
func (c components) images(shape ImageShape) section {
	down, across := shape.Width, 1
	if shape.ByColumns == nil && c.matlab || shape.ByColumns != nil && *shape.ByColumns {
		down, across = 1, shape.Height
	}
	square := (max(shape.Height, shape.Width) + longestSide - 1) / longestSide
	rows, cols := (shape.Height+square-1)/square, (shape.Width+square-1)/square
	order := head(c.order, mostPixels/(rows*cols))
	s := section{
		Title: "Components", Size: "tiny",
		Note: "Each row of H as an image, from black at zero to white at its largest, and its share of the weight." +
			showing(len(order), c.h.rows, "heaviest"),
	}
	for _, k := range order {
		title := fmt.Sprintf("Component %d", k+1)
		picture := chart.Raster{Title: title, Rows: rows, Cols: cols, Values: make([]float64, rows*cols)}
		for y := range shape.Height {
			for x := range shape.Width {
				pixels := min(square, shape.Height-y/square*square) * min(square, shape.Width-x/square*square)
				picture.Values[y/square*cols+x/square] += c.h.at(k, y*down+x*across) / float64(pixels)
			}
		}
		s.Cards = append(s.Cards, card{Title: plain.Int(k + 1), Aside: plain.Percent(c.shares[k]), Body: picture.Picture()})
	}
	return s
}
