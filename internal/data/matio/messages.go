package matio

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/fault"
)

// maxNotes bounds each list of a Reading.
const maxNotes = 40

func addNote(notes *[]string, note string) {
	if len(*notes) < maxNotes && !slices.Contains(*notes, note) {
		*notes = append(*notes, strings.ToValidUTF8(note, "?"))
	}
}

// assume records a choice that was made for the user.
func (r *reader) assume(format string, args ...any) {
	addNote(&r.out.Reading.Assumptions, fmt.Sprintf(format, args...))
}

// warn records something that the user may not expect.
func (r *reader) warn(format string, args ...any) {
	addNote(&r.out.Reading.Warnings, fmt.Sprintf(format, args...))
}

// nameError puts the file's name on an error. A failure of the source outranks what a parser made of it.
func (r *reader) nameError(err error) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	err = cmp.Or(r.src.err, err)
	name := printable(cmp.Or(r.src.name, "the input"))
	if input, ok := errors.AsType[*fault.Input](err); ok {
		return fault.Inputf(input.Field, "%s: %s", name, strings.ToValidUTF8(input.Message, "?"))
	}
	return fmt.Errorf("read %s: %w", name, err)
}

// badf reports a fault in the file.
func badf(format string, args ...any) error { return fault.Inputf("input", format, args...) }

// badOption reports a fault that a field of ReadOptions causes or cures.
func badOption(field, format string, args ...any) error {
	return fault.Inputf("input.read."+field, format, args...)
}

func damagedf(format string, args ...any) error { return badf("the file is damaged: "+format, args...) }

// damaged words the failure of a binary reader or a decompressor as a fault in the file.
func damaged(err error) error {
	switch {
	case err == nil || fault.IsInput(err):
		return err
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errTruncated
	}
	return badf("the file is damaged (%s): copy or save it again", printable(err.Error()))
}

var errTruncated = badf("the file is truncated: it ends before the data that it announces; copy or save it again")

// quote shows a user's text in a message: short, and with nothing that a terminal would obey.
func quote[T string | []byte](text T) string {
	const most = 60
	if len(text) > most {
		return strconv.Quote(strings.ToValidUTF8(string(text[:most]), "")) + "..."
	}
	return strconv.Quote(string(text))
}

// printable quotes a text only if it is not safe to show as it is.
func printable(text string) string {
	if strings.ContainsFunc(text, func(c rune) bool { return !strconv.IsPrint(c) }) {
		return strconv.Quote(text)
	}
	return text
}

// list joins the first few of some items.
func list(items []string, show func(string) string) string {
	const most = 12
	shown := mapped(items[:min(len(items), most)], show)
	if len(items) > most {
		shown = append(shown, fmt.Sprintf("and %d more", len(items)-most))
	}
	return strings.Join(shown, ", ")
}
