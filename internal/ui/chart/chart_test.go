package chart

import (
	"bytes"
	"encoding/base64"
	"html/template"
	"image/png"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestLabelsStayText(t *testing.T) {
	const name = `"><img src=x>`
	xs := []float64{1, 2}
	plot := Plot{
		Title: name, X: Axis{Label: name}, Y: Axis{Label: name},
		Series: []Series{{Name: name, X: xs, Y: xs}}, Marks: []Mark{{Label: name, At: 1}},
	}
	for _, drawn := range []template.HTML{
		plot.HTML(), Bars([]Bar{{name, 1, name}}), Table([]string{name}, [][]string{{name}}, 0),
		Confusion([]string{name}, []int32{1}), Raster{Title: name, Rows: 1, Cols: 2, Values: xs}.Heatmap(),
	} {
		if strings.Contains(string(drawn), "<img") || !strings.Contains(string(drawn), "&#34;&gt;&lt;img src=x&gt;") {
			t.Errorf("the name is not escaped in %s", drawn)
		}
	}
}

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		axis   Axis
		lo, hi float64
		want   string
	}{
		{Axis{}, 0.8261, 0.8266, "0.8261 0.8262 0.8263 0.8264 0.8265 0.8266"},
		{Axis{Integer: true}, 1, 3, "1 2 3"},
		{Axis{Zero: true}, 3e6, 4e6, "0 1M 2M 3M 4M"},
		{Axis{Log: true}, 1e-9, 1, "1e-8 1e-6 1e-4 0.01 1"},
		{Axis{Log: true}, 1.5, 30, "2 5 10 20"},
	} {
		s := newScale(c.axis)
		s.include(c.lo)
		s.include(c.hi)
		var labels []string
		for _, tick := range s.fixRange(0) {
			labels = append(labels, s.label(tick))
		}
		if got := strings.Join(labels, " "); got != c.want {
			t.Errorf("%g to %g: got %s, want %s", c.lo, c.hi, got, c.want)
		}
	}
}

func TestAnyNumbersGiveFiniteCoordinates(t *testing.T) {
	extremes := []float64{0, 1, math.NaN(), math.Inf(1), math.MaxFloat64, 5e-324}
	number := rapid.OneOf(rapid.Float64(), rapid.SampledFrom(extremes))
	coordinate := regexp.MustCompile(`="[^"]*(NaN|Inf)`)
	for seed := range 500 {
		plot := rapid.Custom(func(t *rapid.T) Plot {
			axis := func() Axis {
				coin := rapid.Bool()
				return Axis{Log: coin.Draw(t, "log"), Zero: coin.Draw(t, "zero"), Integer: coin.Draw(t, "integer")}
			}
			values := rapid.SliceOfN(number, 0, 4)
			series := Series{X: values.Draw(t, "x"), Y: values.Draw(t, "y"), Dots: true}
			return Plot{X: axis(), Y: axis(), Series: []Series{series}, Marks: []Mark{{At: number.Draw(t, "mark")}}}
		}).Example(seed)
		if bad := coordinate.FindString(string(plot.HTML())); bad != "" {
			t.Fatalf("%+v gives %s", plot, bad)
		}
	}
}

func TestPictureRunsRowByRow(t *testing.T) {
	drawn := Raster{Rows: 2, Cols: 3, Values: []float64{0, 0, 4, 0, 0, 0}}.Picture()
	text := regexp.MustCompile(`base64,([^"]*)`).FindStringSubmatch(string(drawn))[1]
	encoded, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := png.Decode(bytes.NewReader(encoded))
	if err != nil {
		t.Fatal(err)
	}
	var greys []uint32
	for k := range 6 {
		grey, _, _, _ := picture.At(k%3, k/3).RGBA()
		greys = append(greys, grey>>8)
	}
	if !slices.Equal(greys, []uint32{0, 0, 255, 0, 0, 0}) {
		t.Errorf("got %v", greys)
	}
}
