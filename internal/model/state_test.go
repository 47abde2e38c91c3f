package model

import (
	"bytes"
	"encoding/gob"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/storage/pack/packtest"
)

type sample struct {
	Momentum Momentum  `cbor:"momentum"`
	Path     []Measure `cbor:"path"`
	LastStep int       `cbor:"last_step"`
}

func saved[T any](t *testing.T, value T) (packtest.Pieces, error) {
	g := collective.Alone(t.Context(), 1)
	defer g.Close()
	s := newState(g, nil, nil)
	Shared(s, "sample", &value)
	return s.saved, s.err
}

func loaded[T any](pieces packtest.Pieces, renamed Renamed) (value T, err error) {
	s := newState(nil, pieces, renamed)
	Shared(s, "sample", &value)
	return value, s.err
}

func mustSay(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error that says %q", err, words)
	}
}

func TestStateKeepsEveryBit(t *testing.T) {
	want := make([]float64, 200_000)
	copy(want, []float64{math.Copysign(0, -1), math.Inf(1), math.NaN(), math.SmallestNonzeroFloat64})
	pieces, _ := saved(t, want)
	got, err := loaded[[]float64](pieces, nil)
	if err != nil || !cmp.Equal(got, want, cmp.Transformer("bits", math.Float64bits)) {
		t.Errorf("the values changed: %v", err)
	}
}

func TestStateThatDoesNotFitItsTypeIsRefused(t *testing.T) {
	pieces, _ := saved(t, sample{LastStep: 3})
	_, err := loaded[Measure](pieces, nil)
	mustSay(t, err, "unknown field")

	pieces, _ = saved(t, struct {
		Step int `cbor:"last_step"`
	}{3})
	_, err = loaded[sample](pieces, nil)
	mustSay(t, err, "lacks a field")

	pieces[0].Data, _ = encode(StateVersion + 1)
	_, err = loaded[sample](pieces, nil)
	mustSay(t, err, "upgrade blockstep")

	_, err = saved(t, []struct{ Step int }{{3}})
	mustSay(t, err, "cbor tag")
}

func TestVersion1IsUpgradedByItsRenames(t *testing.T) {
	type point struct{ Height, Unused float64 }
	old := struct {
		Streak, LastStep int
		Points           []point
	}{300, -70_000, []point{{math.Inf(-1), 1}, {}, {0.1, 2}}}
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(old); err != nil {
		t.Fatal(err)
	}
	renamed := Renamed{
		"old": "sample", "old/Streak": "momentum/age",
		"old/Points": "path", "old/Points/Height": "value", "old/Points/Unused": "",
	}
	got, err := loaded[sample](packtest.Pieces{{Name: "old", Data: data.Bytes()}}, renamed)
	want := sample{Momentum{300}, []Measure{{Value: math.Inf(-1)}, {}, {Value: 0.1}}, -70_000}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
	for size := range data.Len() {
		_, err = loaded[sample](packtest.Pieces{{Name: "old", Data: data.Bytes()[:size]}}, renamed)
		mustSay(t, err, "format 1")
	}
	delete(renamed, "old/Streak")
	_, err = loaded[sample](packtest.Pieces{{Name: "old", Data: data.Bytes()}}, renamed)
	mustSay(t, err, "unknown field")
}
