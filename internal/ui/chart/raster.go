package chart

import (
	"encoding/base64"
	"html/template"
	"image"
	"image/color"
	"image/png"
	"math"
	"slices"
	"sync"
)

// A Raster is a matrix drawn as an embedded PNG, a pixel for each value.
type Raster struct {
	// Title is for screen readers.
	Title      string
	Rows, Cols int
	// Values run row by row.
	Values []float64
	// Aspect is the drawn width over the height. Zero keeps pixels square.
	Aspect float64
	// Borders are shares of the side, rising to 1. A square is drawn on the diagonal up to each.
	Borders []float64
}

// Heatmap draws larger values as more opaque: blue if positive and orange if
// negative. A few extreme values do not wash out the rest.
func (r Raster) Heatmap() template.HTML {
	const shades = 31
	palette := make(color.Palette, 2*shades+1)
	for k := range shades + 1 {
		alpha := uint8(255 * k / shades)
		palette[shades-k] = color.NRGBA{R: 232, G: 125, B: 50, A: alpha}
		palette[shades+k] = color.NRGBA{R: 62, G: 130, B: 240, A: alpha}
	}
	var sizes []float64
	for _, value := range r.Values {
		if value != 0 && finite(value) {
			sizes = append(sizes, math.Abs(value))
		}
	}
	full := 1.0
	if len(sizes) > 0 {
		slices.Sort(sizes)
		full = sizes[len(sizes)*99/100]
	}
	return r.draw(palette, func(value float64) float64 {
		return shades + math.Copysign(math.Round(shades*min(1, math.Abs(value)/full)), value)
	})
}

// Picture draws the values in grey, from black at zero to white at the largest.
func (r Raster) Picture() template.HTML {
	const shades = 63
	palette := make(color.Palette, shades+1)
	for k := range palette {
		palette[k] = color.Gray{Y: uint8(255 * k / shades)}
	}
	full := math.SmallestNonzeroFloat64
	for _, value := range r.Values {
		if finite(value) {
			full = max(full, value)
		}
	}
	return r.draw(palette, func(value float64) float64 { return math.Round(max(value, 0) / full * shades) })
}

// encoderPool spares each small image a compressor of its own, which costs more than the image.
type encoderPool struct{ pool sync.Pool }

func (p *encoderPool) Put(b *png.EncoderBuffer) { p.pool.Put(b) }
func (p *encoderPool) Get() *png.EncoderBuffer {
	b, _ := p.pool.Get().(*png.EncoderBuffer)
	return b
}

var encoder = png.Encoder{CompressionLevel: png.BestSpeed, BufferPool: &encoderPool{}}

func (r Raster) draw(palette color.Palette, shade func(float64) float64) template.HTML {
	if r.Rows < 1 || r.Cols < 1 || len(r.Values) != r.Rows*r.Cols {
		return ""
	}
	pixels := image.NewPaletted(image.Rect(0, 0, r.Cols, r.Rows), palette)
	for k, value := range r.Values {
		if !finite(value) {
			value = 0
		}
		pixels.Pix[k] = uint8(shade(value))
	}
	height, width := 100.0, 100*r.Aspect
	if r.Aspect == 0 {
		width = 100 * float64(r.Cols) / float64(r.Rows)
	}
	var m markup
	m.printf(`<svg class="raster" role="img" aria-label="%s" viewBox="-.5 -.5 %.2f %.2f">`, r.Title, width+1, height+1)
	m.printf(`<image width="%.2f" height="%.2f" preserveAspectRatio="none" href="data:image/png;base64,`, width, height)
	text := base64.NewEncoder(base64.StdEncoding, &m)
	if encoder.Encode(text, pixels) != nil || text.Close() != nil {
		return ""
	}
	m.printf(`"/><rect class="frame" width="%.2f" height="%.2f"/>`, width, height)
	from := 0.0
	for _, to := range r.Borders {
		m.printf(`<rect class="frame" x="%.2f" y="%.2f" width="%.2f" height="%.2f"/>`,
			from*width, from*height, (to-from)*width, (to-from)*height)
		from = to
	}
	m.printf(`</svg>`)
	return m.html()
}
