package store_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/blockstep/blockstep/internal/storage/pack"
	"github.com/blockstep/blockstep/internal/storage/store"
)

var packParts = [][]pack.Piece{
	{{Name: "W", Index: 0, Data: []byte("zero")}, {Name: "H", Index: 7, Data: []byte("seven")},
		{Name: "W", Index: 2, Data: []byte("two")}},
	{{Name: "W", Index: 1, Data: []byte("one")}, {Name: "W", Index: 3, Data: []byte("three")}},
}

func storeWithPack(t *testing.T) (s *store.Store, firstPart string) {
	t.Helper()
	dir := t.TempDir()
	s, err := store.Open(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	for part, pieces := range packParts {
		if err := s.PutPart(t.Context(), "p", part, pieces); err != nil {
			t.Fatal(err)
		}
	}
	return s, filepath.Join(dir, "p", "part-0000")
}

func TestPackJoinsItsPartsInOrder(t *testing.T) {
	s, _ := storeWithPack(t)
	p, err := s.OpenPack(t.Context(), "p", 2)
	if err != nil {
		t.Fatal(err)
	}
	var all bytes.Buffer
	if err := p.Stream(&all, "W"); err != nil || all.String() != "zeroonetwothree" || p.Size("W") != 15 {
		t.Errorf("streamed %q of %d bytes: %v", &all, p.Size("W"), err)
	}
	got, err := p.Read("W", 1, 3)
	if diff := cmp.Diff([]pack.Piece{packParts[1][0], packParts[0][2]}, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
	if _, err := s.OpenPack(t.Context(), "p", 3); !errors.Is(err, store.ErrMissing) {
		t.Errorf("a missing part gives %v", err)
	}
}

func TestPackNoticesEveryChangedByteAndEveryCut(t *testing.T) {
	s, path := storeWithPack(t)
	good, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for at := range good {
		flipped := bytes.Clone(good)
		flipped[at] ^= 0x10
		for _, bad := range [][]byte{flipped, good[:at]} {
			if err := os.WriteFile(path, bad, 0o600); err != nil {
				t.Fatal(err)
			}
			p, err := s.OpenPack(t.Context(), "p", 2)
			if err == nil {
				err = errors.Join(p.Stream(new(bytes.Buffer), "W"), p.Stream(new(bytes.Buffer), "H"))
			}
			if !errors.Is(err, store.ErrDamaged) {
				t.Fatalf("damage at byte %d of %d gives %v", at, len(bad), err)
			}
		}
	}
}
