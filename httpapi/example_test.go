package httpapi_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// One program serves a peer. Any other finds it by its folder.
func Example() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "fpnode"))
	defer func() { _ = os.RemoveAll(dir) }()
	server := must(httpapi.Listen(dir, ""))
	n := must(node.Start(ctx, node.Config{Dir: dir, Name: "athens"}))
	defer func() { _, _ = server.Close(), n.Close() }()
	if err := server.Serve(n); err != nil {
		log.Print(err)
		return
	}

	client := must(httpapi.NewClient(must(httpapi.ReadEndpoint(dir))))
	defer client.Close()
	receipt := must(client.Call(ctx, "visits", httpapi.Message{Kind: "counter", Body: []byte("5")}))
	fmt.Printf("%s from %s\n", receipt.Reply, receipt.Host)
	// Output: 5 from athens
}
