package matio

import (
	"slices"
	"strings"
)

// plainSpaces puts a space for each that only looks like one.
func plainSpaces(word string) string {
	return strings.Map(func(c rune) rune {
		switch c {
		case '\u00a0', '\u2007', '\u2009', '\u202f':
			return ' '
		case '\u200b', '\u2060', '\ufeff':
			return -1
		}
		return c
	}, word)
}

// joinLookalikes returns the words, with one spelling for those that differ only in their kind of space.
func (r *reader) joinLookalikes(words []string, what string) []string {
	spellings := map[string]int{}
	for _, word := range words {
		if plain := plainSpaces(word); plain != word {
			spellings[plain] = 0
		}
	}
	if len(spellings) == 0 {
		return words
	}
	for _, word := range words {
		if plain := plainSpaces(word); plain != word || hasKey(spellings, plain) {
			spellings[plain]++
		}
	}
	var joined []string
	words = mapped(words, func(word string) string {
		plain := plainSpaces(word)
		if spellings[plain] < 2 {
			return word
		}
		joined = append(joined, plain)
		return plain
	})
	if joined != nil {
		r.warn("%s that differ only in a no-break or invisible space are taken as one: %s",
			what, list(slices.Compact(slices.Sorted(slices.Values(joined))), quote))
	}
	return words
}
