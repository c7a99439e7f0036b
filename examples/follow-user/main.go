// Follow-user is a web service with one instance in each region. A user's cart is
// an agent, which moves to the region that the user last came through.
//
//	go run ./examples/follow-user --dir eu --name eu --http 127.0.0.1:8001
//	FPNODE_JOIN=$(fpnode ticket --dir eu) go run ./examples/follow-user --dir us --name us --http 127.0.0.1:8002
//	curl -i -d apples 127.0.0.1:8001/carts/42
//	curl -i -d pears 127.0.0.1:8002/carts/42
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"log"
	"net/http"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/daemon"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

const itemBytes = 1024

var kinds = agentrt.Kinds{"cart": cart}

// cart adds an item, and replies with all of them.
func cart(step *agentrt.Step, msg agentrt.Message) error {
	items := append(append(step.Get("items"), msg.Body...), '\n')
	step.Put("items", items)
	step.Reply(items)
	return nil
}

func service(peer *node.Node) http.Handler {
	region, mux := peer.Info().Name, http.NewServeMux()
	mux.HandleFunc("POST /carts/{user}", func(w http.ResponseWriter, r *http.Request) {
		item, err := io.ReadAll(http.MaxBytesReader(w, r.Body, itemBytes))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		// A retry may quote its key, as the IETF draft does, or not. Each cart has its
		// own keys, so one user's cannot stand for another's.
		key := strings.Trim(r.Header.Get("Idempotency-Key"), `"`)
		if keys := len(r.Header.Values("Idempotency-Key")); keys > 1 || keys == 1 && key == "" {
			http.Error(w, "give one Idempotency-Key that is not empty, or none", http.StatusBadRequest)
			return
		}
		// The cart is spawned at its first item, and found wherever it is after that.
		name := "cart/" + r.PathValue("user")
		receipt, err := peer.Go(r.Context(), name, item, node.WithKind("cart"), node.WithKey(key)).Wait()
		if errors.Is(err, fault.Invalid) || errors.Is(err, fault.TooLarge) {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		// The next request will be local. If the move fails, it is only slower.
		if receipt.Host != region {
			if _, err := peer.Move(r.Context(), name, region); err != nil {
				log.Printf("%q stays in %s: %v", name, receipt.Host, err)
			}
		}
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Served-In", receipt.Host)
		_, _ = w.Write(receipt.Reply)
	})
	return mux
}

func main() {
	address := flag.String("http", "127.0.0.1:8001", "the `host:port` of the web service")
	serve := func(ctx context.Context, peer *node.Node) error {
		server := &http.Server{Addr: *address, Handler: service(peer), ReadTimeout: time.Minute}
		failed := make(chan error, 1)
		go func() { failed <- server.ListenAndServe() }()
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
			return server.Shutdown(context.WithoutCancel(ctx))
		}
	}
	daemon.Main(node.Config{Kinds: kinds}, daemon.WithFlags(flag.CommandLine), daemon.WithService(serve))
}
