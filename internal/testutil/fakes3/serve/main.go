// Command serve is the container test's S3 server.
package main

import (
	"log"
	"net/http"

	"github.com/blockstep/blockstep/internal/testutil/fakes3"
)

func main() {
	handler, err := fakes3.Handler()
	if err == nil {
		err = http.ListenAndServe(":9000", handler)
	}
	log.Fatal(err)
}
