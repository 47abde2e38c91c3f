package symmetric

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model/graph"
	"github.com/blockstep/blockstep/internal/model/labeling"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// inPieces is the normalised cut below which a graph is as good as in pieces.
	inPieces = 0.03
	// On any other graph, only a cut below this share of another marks the better labels. Closer
	// ones, as on faces, tell nothing about the true classes.
	clearlyLess = 2.0 / 3
)

// spectralLabels clusters M by its pieces or its leading eigenvectors. Isolated rows get 0.
func (p *problem) spectralLabels() []int32 {
	if p.clusters == 1 {
		return make([]int32, p.axis.Len())
	}
	pieces := graph.Pieces(p.m)
	joined := slices.Concat(pieces...)
	if len(pieces) >= p.clusters || len(joined) <= p.clusters {
		return p.wholePieces(pieces)
	}
	label := func(points kernel.Mat) (labels []int32, cut float64) {
		labels = make([]int32, p.axis.Len())
		for at, label := range p.kmeans(points) {
			labels[joined[at]] = label
		}
		return labels, graph.NormalizedCut(p.m, labels, p.clusters)
	}
	// Shi and Malik's form (2000) mostly cuts less. That of Ng, Jordan and Weiss (2001) is not misled by stray rows.
	embedding := graph.Embedding(p.env, p.m, pieces, p.clusters, embeddingStream)
	labels, cut := label(embedding)
	if other, otherCut := label(directions(embedding)); otherCut < cut {
		return other
	}
	return labels
}

// wholePieces puts each piece, from the largest on, into the cluster that is smallest so far.
func (p *problem) wholePieces(pieces [][]int32) []int32 {
	labels, sizes := make([]int32, p.axis.Len()), make([]float64, p.clusters)
	for _, piece := range pieces {
		label := floats.MinIdx(sizes)
		sizes[label] += float64(len(piece))
		for _, i := range piece {
			labels[i] = int32(label)
		}
	}
	return labels
}

func (p *problem) kmeans(points kernel.Mat) []int32 {
	random := func(run int) *rand.Rand { return p.env.Rand(kmeansStream, run) }
	return labeling.KMeans(p.env.Group, p.level, points, p.clusters, random)
}

// directions scales rows to unit length. A row's length tells how well it is
// connected; only its direction tells to whom.
func directions(u kernel.Mat) kernel.Mat {
	unit := kernel.NewMat(u.Rows, u.Cols)
	for i := range u.Rows {
		norm := floats.Norm(u.Row(i), 2)
		for k, value := range u.Row(i) {
			unit.Row(i)[k] = ratio(value, norm)
		}
	}
	return unit
}

// chooseLabels keeps those of U, unless the spectral ones cut the graph less. The objectives
// gain about as much from a long piece that is halved as from two pieces that are told apart.
func (p *problem) chooseLabels(ofU []int32) ([]int32, *pb.Clustering) {
	cut, other := graph.NormalizedCut(p.m, ofU, p.clusters), graph.NormalizedCut(p.m, p.spectral, p.clusters)
	if other < clearlyLess*cut || other < min(cut, inPieces) {
		return p.spectral, &pb.Clustering{NormalizedCut: other, Spectral: true}
	}
	return ofU, &pb.Clustering{NormalizedCut: cut}
}
