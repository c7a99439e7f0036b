// Command record runs package directory at random, and prints what happened as a
// Coq file. That file compiles only if the rules of the proof do the same.
//
//	go run ./spec/coq/record [-seed N] [-runs N] [-calls N] > Recording.v
package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
)

func main() {
	seed := flag.Uint64("seed", 1, "the same seed gives the same file")
	runs := flag.Int("runs", 400, "number of runs of a whole cluster")
	calls := flag.Int("calls", 2000, "number of single calls on arbitrary tables")
	flag.Parse()
	if _, err := os.Stdout.WriteString(record(*seed, *runs, *calls)); err != nil {
		fmt.Fprintln(os.Stderr, "record:", err)
		os.Exit(1)
	}
}

func record(seed uint64, runs, calls int) string {
	random := rand.New(rand.NewPCG(seed, 0))
	var out strings.Builder
	out.WriteString("From Directory Require Import Replay.\n")
	example := func(kind string, i int, claim string) {
		fmt.Fprintf(&out, "\nExample %s_%d :\n  %s.\nProof. vm_compute. reflexivity. Qed.\n", kind, i, claim)
	}
	for i := range runs {
		example("run", i, randomRun(random))
	}
	for i := range calls {
		example("call", i, randomCall(random))
	}
	return out.String()
}
