// Package chart draws plots, bars and heat maps as HTML with inline SVG, for
// reports and the dashboard. Every label is escaped. Nothing has a script or a
// style attribute: colours and sizes come from Stylesheet, in light and dark.
package chart

import (
	_ "embed"
	"fmt"
	"html"
	"html/template"
	"math"
	"strings"

	"github.com/blockstep/blockstep/internal/plain"
)

// Stylesheet styles the charts, and the page, cards and tables around them.
//
//go:embed style.css
var Stylesheet string

// Colours is how many series the stylesheet tells apart, as the classes c0, c1 and so on.
const Colours = 8

// labelLimit keeps one long name from swelling a page.
const labelLimit = 80

// markup builds HTML. Its string arguments are text, and are escaped.
type markup struct{ strings.Builder }

func (m *markup) printf(format string, args ...any) {
	for k, arg := range args {
		if text, ok := arg.(string); ok {
			args[k] = html.EscapeString(plain.Line(plain.Clip(text, labelLimit)))
		}
	}
	fmt.Fprintf(m, format, args...)
}

func (m *markup) html() template.HTML { return template.HTML(m.String()) }

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func secondColourIf(contrast bool) int {
	if contrast {
		return 1
	}
	return 0
}

// A Bar is one row of Bars.
type Bar struct {
	Label string
	Value float64
	// Text follows the bar; it may be empty in all rows.
	Text string
}

// Bars draws a list of labelled bars from zero. Negative ones have the second colour.
func Bars(bars []Bar) template.HTML {
	var lo, hi float64
	class := "bars bare"
	for _, bar := range bars {
		if finite(bar.Value) {
			lo, hi = min(lo, bar.Value), max(hi, bar.Value)
		}
		if bar.Text != "" {
			class = "bars"
		}
	}
	var m markup
	m.printf(`<table class="%s">`, class)
	for _, bar := range bars {
		m.printf(`<tr><th title="%s">%s</th><td>`, bar.Label, bar.Label)
		if finite(bar.Value) && bar.Value != 0 {
			m.printf(`<svg class="c%d"><rect x="%.1f%%" width="%.1f%%" height="9" rx="2"/></svg>`,
				secondColourIf(bar.Value < 0), (min(bar.Value, 0)-lo)/(hi-lo)*100, max(0.5, math.Abs(bar.Value)/(hi-lo)*100))
		}
		m.printf(`</td>`)
		if class == "bars" {
			m.printf(`<td class="number">%s</td>`, bar.Text)
		}
		m.printf(`</tr>`)
	}
	m.printf(`</table>`)
	return m.html()
}

// Table draws rows of text under a header. The columns from firstNumber on are set to the right.
func Table(header []string, rows [][]string, firstNumber int) template.HTML {
	var m markup
	row := func(tag string, cells []string) {
		m.printf(`<tr>`)
		for k, cell := range cells {
			if k >= firstNumber {
				m.printf(`<%s class="number">%s</%s>`, tag, cell, tag)
			} else {
				m.printf(`<%s>%s</%s>`, tag, cell, tag)
			}
		}
		m.printf(`</tr>`)
	}
	m.printf(`<div class="scroll"><table><thead>`)
	row("th", header)
	m.printf(`</thead><tbody>`)
	for _, cells := range rows {
		row("td", cells)
	}
	m.printf(`</tbody></table></div>`)
	return m.html()
}

// Confusion draws a square of counts, given row by row, each shaded by its share of its row.
// The diagonal has the first colour and the rest the second.
func Confusion(labels []string, counts []int32) template.HTML {
	const shades, few = 5, 4
	var m markup
	class := "counts"
	if len(labels) <= few {
		class += " few"
	}
	m.printf(`<div class="scroll"><table class="%s"><thead><tr><th></th>`, class)
	for _, label := range labels {
		m.printf(`<th scope="col" title="%s">%s</th>`, label, label)
	}
	m.printf(`</tr></thead><tbody>`)
	for i, label := range labels {
		row, total := counts[i*len(labels):][:len(labels)], 0.0
		for _, count := range row {
			total += float64(count)
		}
		m.printf(`<tr><th scope="row" title="%s">%s</th>`, label, label)
		for j, count := range row {
			shade := math.Ceil(shades * float64(count) / max(total, 1))
			m.printf(`<td class="c%d h%.0f"><span>%s</span></td>`, secondColourIf(i != j), shade, plain.Int(count))
		}
		m.printf(`</tr>`)
	}
	m.printf(`</tbody></table></div>`)
	return m.html()
}
