package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Options adjust a page.
type Options struct {
	// Image, if it has a height, draws a factorisation's components as pictures.
	Image ImageShape
}

// An ImageShape says how a row of the data is a picture.
type ImageShape struct {
	Height, Width int
	// ByColumns says that pixels run down each column in turn. If nil, they do in a MATLAB file.
	ByColumns *bool
}

type section struct {
	Title, Note string
	// Size is the stylesheet's class for the cards; empty means two to a row.
	Size  string
	Cards []card
}

type card struct {
	// Aside stands beside the title, and Note below it.
	Title, Aside, Note string
	Body               template.HTML
}

type facts struct {
	Title string
	Rows  []stat
}

type page struct {
	Style                               template.CSS
	Title, Outcome, Effort, Certificate string
	Converged                           bool
	Quality, Warnings                   []string
	Stats                               []stat
	Sections                            []section
	Convergence                         template.HTML
	Facts                               []facts
	Job, Kernel                         string
}

//go:embed page.html
var pageSource string

var pageTemplate = sync.OnceValue(func() *template.Template {
	// The template escapes markup; this tames long or misleading text.
	text := func(s string) string { return plain.Line(plain.Clip(s, 600)) }
	return template.Must(template.New("page").Funcs(template.FuncMap{"text": text}).Parse(pageSource))
})

// HTML writes a fit's report: one page that loads nothing and runs no script.
func HTML(w io.Writer, f *fit.Fit, options Options) error {
	const mostWarnings = 50
	v, r, c := viewOf(f), f.Result, f.Result.GetCertificate()
	p := page{
		Style: template.CSS(chart.Stylesheet), Title: v.title, Job: r.GetJobId(), Kernel: r.GetKernel(),
		Outcome: capital(outcome(r)), Effort: effort(r), Converged: r.GetConverged(), Certificate: sentence(certificate(r)),
		Quality: collect(v.quality, sentence), Warnings: collect(head(r.GetWarnings(), mostWarnings), sentence),
		Stats:       append(v.stats, stat{capital(certificateName(c)), plain.Digits(c.GetValue(), 2)}),
		Convergence: chart.Convergence(r.GetHistory(), c.GetTolerance()),
		Facts:       []facts{certificateFacts(r), parameterFacts(r), dataFacts(r.GetDataset()), arrayFacts(r)},
	}
	if name := r.GetDataset().GetName(); name != "" {
		p.Title += " · " + plain.Clip(name, 80)
	}
	for _, s := range v.sections(options) {
		s.Cards = slices.DeleteFunc(s.Cards, func(c card) bool { return c.Body == "" })
		if len(s.Cards) > 0 {
			p.Sections = append(p.Sections, s)
		}
	}
	return pageTemplate().Execute(w, p)
}

func capital(s string) string {
	if s == "" || s[0] < 'a' || s[0] > 'z' {
		return s
	}
	return strings.ToUpper(s[:1]) + s[1:]
}

func sentence(s string) string { return strings.TrimSuffix(capital(s), ".") + "." }

func exact(x float64) string { return strconv.FormatFloat(x, 'g', 10, 64) }

func certificateFacts(r *pb.Result) facts {
	c := r.GetCertificate()
	rows := []stat{
		{capital(certificateName(c)), plain.Number(c.GetValue())},
		{"What it measures", c.GetDescription()},
		{"Tolerance", plain.Number(c.GetTolerance())},
		{"Objective", exact(r.GetObjective())},
	}
	if c != nil && c.LowerBound != nil {
		rows = append(rows, stat{"No objective is below", exact(c.GetLowerBound())})
	}
	return facts{"Certificate", append(rows, stat{"Stop reason", plain.Enum(r.GetStopReason())})}
}

func dataFacts(d *pb.Dataset) facts {
	const mostAssumptions = 20
	layout := "dense"
	if d.GetSparse() {
		layout = "sparse"
	}
	rows := []stat{
		{"Shape", fmt.Sprintf("%s × %s, %s", plain.Int(d.GetRows()), plain.Int(d.GetCols()), layout)},
		{"Nonzeros", plain.Int(d.GetSummary().GetNonzeros())},
	}
	if missing := d.GetSummary().GetMissing(); missing > 0 {
		rows = append(rows, stat{"Missing", plain.Int(missing)})
	}
	if targets := collect(d.GetTargets(), (*pb.Target).GetName); len(targets) > 0 && targets[0] != "" {
		rows = append(rows, stat{"Targets", plain.List(targets, 8)})
	}
	if reading := d.GetReading(); reading.GetFormat() != "" {
		rows = append(rows, stat{"Format", strings.TrimSuffix(reading.GetFormat()+", "+reading.GetCompression(), ", ")})
	}
	label := "Assumed"
	for _, assumption := range head(d.GetReading().GetAssumptions(), mostAssumptions) {
		rows, label = append(rows, stat{label, assumption}), ""
	}
	return facts{"Data", append(rows, stat{"Data set", d.GetId()})}
}

func arrayFacts(r *pb.Result) facts {
	var rows []stat
	for _, array := range r.GetArrays() {
		shape := strings.Join(collect(array.GetShape(), plain.Int), " × ")
		switch array.GetKind() {
		case pb.ArrayKind_ARRAY_KIND_SPARSE:
			shape += ", sparse"
		case pb.ArrayKind_ARRAY_KIND_NAMES:
			shape = "a list of " + shape
		case pb.ArrayKind_ARRAY_KIND_FILE:
			shape = plain.Bytes(array.GetBytes())
		}
		rows = append(rows, stat{array.GetName(), shape})
	}
	return facts{"Arrays", rows}
}

// parameterFacts lists the model's fields and the options that are set, by reflection, so that none is forgotten.
func parameterFacts(r *pb.Result) facts {
	_, parameters := catalog.Parameters(r.GetParameters())
	options := r.GetParameters().GetOptions().ProtoReflect()
	return facts{"Parameters", append(setFields(parameters), setFields(options)...)}
}

func setFields(message protoreflect.Message) (rows []stat) {
	const mostItems = 20
	fields := message.Descriptor().Fields()
	for k := range fields.Len() {
		field := fields.Get(k)
		if !message.Has(field) && field.Name() != "seed" {
			continue
		}
		var items []string
		if value := message.Get(field); field.IsList() {
			for i := range value.List().Len() {
				items = append(items, formatValue(field, value.List().Get(i)))
			}
		} else {
			items = []string{formatValue(field, value)}
		}
		rows = append(rows, stat{strings.ReplaceAll(string(field.Name()), "_", "-"), plain.List(items, mostItems)})
	}
	return rows
}

func formatValue(field protoreflect.FieldDescriptor, value protoreflect.Value) string {
	switch field.Kind() {
	case protoreflect.EnumKind:
		return plain.EnumValue(field.Enum(), value.Enum())
	case protoreflect.DoubleKind:
		return strconv.FormatFloat(value.Float(), 'g', 6, 64)
	case protoreflect.MessageKind:
		if duration, ok := value.Message().Interface().(*durationpb.Duration); ok {
			return duration.AsDuration().String()
		}
		fields := collect(setFields(value.Message()), func(s stat) string { return s.Label + " " + s.Value })
		return "(" + strings.Join(fields, ", ") + ")"
	}
	return value.String()
}
