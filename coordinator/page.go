package coordinator

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/fault"
)

const (
	defaultPageSize, maxPageSize = 100, 500
	// maxPageBytes ends a page early, well below gRPC's default 4 MiB.
	maxPageBytes = 2 << 20
)

var pageToken = regexp.MustCompile(`^([0-9]{20}-[0-9a-f]+)?$`)

type pageRequest interface {
	GetPageSize() int32
	GetPageToken() string
}

// pagePosition sorts by age. As a page token it stays right when items come and go.
func pagePosition(created *timestamppb.Timestamp, id string) string {
	return fmt.Sprintf("%020d-%s", created.AsTime().UnixNano(), id)
}

// page returns the newest items before the request's token, and the next token.
func page[T any, M proto.Message](
	items []T, req pageRequest, position func(T) string, show func(T) M,
) (shown []M, next string, err error) {
	token := req.GetPageToken()
	if !pageToken.MatchString(token) {
		return nil, "", fault.Inputf("page_token", "the page token is not one that a list gave: leave it out to start again")
	}
	type placed struct {
		item     T
		position string
	}
	var rest []placed
	for _, item := range items {
		if at := position(item); token == "" || at < token {
			rest = append(rest, placed{item, at})
		}
	}
	slices.SortFunc(rest, func(a, b placed) int { return cmp.Compare(b.position, a.position) })
	size, bytes := int(min(cmp.Or(req.GetPageSize(), defaultPageSize), maxPageSize)), 0
	for k, p := range rest {
		if k == size || bytes > maxPageBytes {
			return shown, rest[k-1].position, nil
		}
		shown = append(shown, show(p.item))
		bytes += proto.Size(shown[k])
	}
	return shown, "", nil
}
