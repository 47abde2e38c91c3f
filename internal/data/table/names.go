package table

import "github.com/blockstep/blockstep/blocks"

// Match returns the place of each wanted name among the given ones, and the names that
// have none, whose place is -1. Names that repeat pair up in order.
func Match(wanted, given []string) (places []int, absent []string) {
	free := make(map[string][]int, len(given))
	for at, name := range given {
		free[name] = append(free[name], at)
	}
	for _, name := range wanted {
		if left := free[name]; len(left) > 0 {
			places, free[name] = append(places, left[0]), left[1:]
		} else {
			places, absent = append(places, -1), append(absent, name)
		}
	}
	return places, absent
}

// PickRows returns these rows of a block, in this order, as a dense one.
func PickRows(b *blocks.Block, rows []int) *blocks.Block {
	b = b.Dense()
	picked := &blocks.Block{Rows: len(rows), Cols: b.Cols, Values: make([]float64, 0, len(rows)*b.Cols)}
	for _, i := range rows {
		_, row := b.Row(i)
		picked.Values = append(picked.Values, row...)
	}
	return picked
}
