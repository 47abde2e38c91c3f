package symmetric

import (
	"math"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func stationarity(value, gradient float64, description string) *pb.Certificate {
	return &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: value, Absolute: gradient, Description: description,
	}
}

// attainable estimates the share of the objective that a step could still remove, if only R and lambda curve it.
// That is so along U's small columns, whose gradient is lost in any measure that grows with the large ones.
func attainable(gradient, residual, lambda, objective float64) *pb.Certificate {
	share := ratio(ratio(gradient*gradient, 2*objective), 2*residual+lambda)
	return stationarity(share, gradient, "the share of the objective that a step along U's small columns could remove")
}

// normOfLightParts returns |M|, unless that is far above the norm that M would have if all its rows were light, or
// without its leading eigenvector. It spoils the rows' squared norms, and is collective.
func (p *problem) normOfLightParts(squares []float64) float64 {
	const lightShare, farAbove = 0.1, 30
	squares = slices.DeleteFunc(squares, func(square float64) bool { return square == 0 })
	slices.Sort(squares)
	n := float64(len(squares))
	light := math.Sqrt(n * squares[int(lightShare*n)])
	if p.rank > 1 {
		// An eigenvalue that dominates so is found at once. A smaller rest is rounding, and M of rank one.
		leading := p.largestEigenvalue(5)
		if rest := math.Sqrt(p.norm*p.norm - leading*leading); rest > 1e-7*p.norm {
			light = min(light, rest)
		}
	}
	return min(p.norm, farAbove*light)
}

// residualCertificate is small if the fit is all but exact, in the light parts of M too.
func (p *problem) residualCertificate(residual float64, formula string) *pb.Certificate {
	description := "the relative error " + formula + " / |M|"
	if p.lightNorm < p.norm {
		description = "the error " + formula + " relative to M's lighter parts"
	}
	return &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_RESIDUAL, Value: residual / p.lightNorm, Absolute: residual,
		Description: description,
	}
}

// lesser returns the certificate that counts if either may hold.
func lesser(a, b *pb.Certificate) *pb.Certificate {
	if b.GetValue() < a.GetValue() {
		return b
	}
	return a
}

// greater returns the one that counts if both must.
func greater(a, b *pb.Certificate) *pb.Certificate {
	if b.GetValue() > a.GetValue() {
		return b
	}
	return a
}
