package topk

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAnyOrderOfOffersGivesTheHeadOfAStableSort(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		scores, k := make([]float64, random.IntN(40)), 1+random.IntN(12)
		var all List
		for j := range scores {
			scores[j] = math.Log(float64(random.IntN(6))) // many ties, and some -Inf
			if !math.IsInf(scores[j], -1) {
				all = append(all, Item{scores[j], int32(j)})
			}
		}
		slices.SortStableFunc(all, func(a, b Item) int { return cmp.Compare(b.Score, a.Score) })
		want, shuffled := all[:min(k, len(all))], New(k)
		for _, at := range random.Perm(len(all)) {
			shuffled.Offer(all[at])
		}
		shuffled.Sort()
		if got := Of(scores, k); !slices.Equal(got, want) || !slices.Equal(shuffled, want) {
			t.Fatalf("the best %d of %v are %v, not %v or %v", k, scores, want, got, shuffled)
		}
	}
}
