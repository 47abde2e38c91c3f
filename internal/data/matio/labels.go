package matio

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/schema"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxClasses bounds the distinct labels of a target that holds text.
const maxClasses = 1 << 20

// A labelColumn is a target whose cells are kept as they are spelled.
type labelColumn struct {
	schema.Field
	// values holds what each word says, while the labels may yet turn out to be plain numbers.
	values        []float64
	maybeNumbers  bool
	writtenAsText bool
}

// planLabels returns nil for target k if it is surely numbers.
func (t *tableReader) planLabels(k int, declared bool) *labelColumn {
	j := t.targets[k]
	p := t.profile(j)
	labels := &labelColumn{writtenAsText: p.quoted}
	// One word among measurements is a mistake, and no label.
	words := p.texts + p.bools
	worded := words > 0 && (p.numbers == 0 || !t.numeric[j] || p.whole && words > 1 && len(p.spellings) <= fewCodes)
	padded := (k == 0 && t.labelled || p.quoted) && slices.ContainsFunc(p.spellings, zeroPadded.MatchString)
	switch {
	case declared, worded, padded, k == 0 && t.knownClasses:
	case k == 0 && t.labelled && p.texts == 0:
		labels.maybeNumbers = true
	default:
		return nil
	}
	return labels
}

// target returns the value of target k, or the code of its label.
func (t *tableReader) target(r row, k int) (float64, error) {
	j, labels := t.targets[k], t.labels[k]
	c := &r.cells[j]
	if labels != nil {
		if code, known := labels.Known(c.text); known {
			return float64(code), nil
		}
	}
	value := missing
	if labels == nil || labels.maybeNumbers {
		var err error
		value, err = t.number(c)
		if err != nil {
			return 0, t.badCell(r, j, "the target %s %v, unlike those above it: correct it, or name it in --na-values; "+
				"--categorical makes labels of the column", quote(t.label(*c)), err)
		} else if labels == nil || math.IsNaN(value) {
			return value, nil
		}
	}
	label := t.label(*c)
	if c.void || isMissingWord(label) {
		return missing, nil
	}
	code := labels.Code(label)
	if code == maxClasses || labels.Overflow {
		return 0, badf("%s has more than the limit of %d distinct labels: check --target", t.describe(j), maxClasses)
	} else if code == len(labels.values) {
		labels.values = append(labels.values, value)
	}
	return float64(code), nil
}

var (
	zeroPadded = regexp.MustCompile(`^0\d+$`)
	// longCode has more digits than a float64 keeps.
	longCode     = regexp.MustCompile(`^\d{17,}$`)
	sectionCode  = regexp.MustCompile(`^\d+\.(\d+)$`)
	mostSections = 1000
)

// areCodes reports whether labels that are all numbers would lose something as numbers: 007, or 2.10 beside 2.2.
func (l *labelColumn) areCodes() bool {
	endsInZero, decimals := false, map[int]bool{}
	for k, word := range l.Words {
		if zeroPadded.MatchString(word) || longCode.MatchString(word) {
			return true
		} else if parts := sectionCode.FindStringSubmatch(word); parts != nil && len(l.Words) <= mostSections {
			decimals[len(parts[1])] = true
			endsInZero = endsInZero || !isWhole(l.values[k]) && strings.HasSuffix(word, "0")
		}
	}
	return endsInZero && (len(decimals) > 1 || l.writtenAsText)
}

// finishLabels describes the targets, and puts for each code its label's position in sorted order, or its number.
func (t *tableReader) finishLabels() error {
	values := make([][]float64, len(t.targets))
	for k, j := range t.targets {
		target, labels := &pb.Target{Name: t.name(j)}, t.labels[k]
		switch {
		case labels == nil:
		case labels.maybeNumbers && !labels.areCodes():
			values[k] = labels.values
		default:
			target, values[k] = classesOf(t.name(j), t.joinLookalikes(labels.Words, "labels"))
		}
		t.out.TargetInfo = append(t.out.TargetInfo, target)
	}
	if !slices.ContainsFunc(values, func(v []float64) bool { return v != nil }) {
		return nil
	}
	return t.rewrite(&t.out.Targets, func(k int, code float64) float64 {
		if len(values[k]) == 0 || math.IsNaN(code) {
			return code
		}
		return values[k][int(code)]
	})
}

// classesOf returns the distinct labels, sorted, and each label's position among them. A missing label is NaN.
func classesOf(name string, labels []string) (*pb.Target, []float64) {
	named := without(labels, func(label string) bool { return label == "" })
	classes := slices.Clone(slices.Compact(slices.Sorted(slices.Values(named))))
	positions := make([]float64, len(labels))
	for i, label := range labels {
		positions[i] = missing
		if at, found := slices.BinarySearch(classes, label); found {
			positions[i] = float64(at)
		}
	}
	return &pb.Target{Name: name, Classes: classes}, positions
}
