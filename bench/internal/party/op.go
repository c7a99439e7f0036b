// Package party gives each party to a measurement its own process: a copy of
// this binary, which runs the operations that its parent asks for.
package party

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
)

const (
	// childVariable marks a process as a party.
	childVariable = "FPNODE_BENCH_PARTY"
	// controlFD is the party's socket to its parent.
	controlFD = 3
)

// None is the argument or the result of an operation that has none.
type None struct{}

// Op is an operation that takes an A and gives an R, in another process.
type Op[A, R any] struct{ index int }

type request struct {
	Op       int
	Argument json.RawMessage
}

type response struct {
	Result json.RawMessage
	Error  string
}

var (
	// operations is in the same order in every process, since all run one binary.
	operations []func(argument json.RawMessage) (json.RawMessage, error)
	// states holds this process's one value of each receiver type.
	states = map[reflect.Type]any{}
)

// Define makes an operation of a method. Within one party, all the methods of S
// share a receiver, which starts as the zero value. Call Define only to
// initialise a package's variable.
func Define[S, A, R any](method func(*S, A) (R, error)) Op[A, R] {
	key := reflect.TypeFor[S]()
	if states[key] == nil {
		states[key] = new(S)
	}
	state := states[key].(*S)
	operations = append(operations, func(encoded json.RawMessage) (json.RawMessage, error) {
		var argument A
		if err := json.Unmarshal(encoded, &argument); err != nil {
			return nil, err
		}
		result, err := method(state, argument)
		if err != nil {
			return nil, err
		}
		return json.Marshal(result)
	})
	return Op[A, R]{len(operations) - 1}
}

// On runs the operation in p, and waits for it. A party runs one at a time.
func (o Op[A, R]) On(p *Process, argument A) (result R, _ error) {
	encoded, err := json.Marshal(argument)
	if err != nil {
		return result, err
	}
	var answer response
	if err = json.NewEncoder(p.control).Encode(request{o.index, encoded}); err == nil {
		err = p.decoder.Decode(&answer)
	}
	switch {
	case err != nil:
		return result, fmt.Errorf("%s has ended: %w", p.Name, err)
	case answer.Error != "":
		return result, fmt.Errorf("%s: %s", p.Name, answer.Error)
	}
	err = json.Unmarshal(answer.Result, &result)
	return result, err
}

// Do is On, for when the result does not matter.
func (o Op[A, R]) Do(p *Process, argument A) error {
	_, err := o.On(p, argument)
	return err
}

// ServeIfChild returns at once, unless this process is a party. Then it never does.
func ServeIfChild() {
	if os.Getenv(childVariable) == "" {
		return
	}
	err := serve(os.NewFile(controlFD, "control"))
	if !errors.Is(err, io.EOF) {
		fmt.Fprintln(os.Stderr, "party:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve(control io.ReadWriter) error {
	in, out := json.NewDecoder(control), json.NewEncoder(control)
	for {
		var next request
		if err := in.Decode(&next); err != nil {
			return err
		}
		result, err := operations[next.Op](next.Argument)
		answer := response{Result: result}
		if err != nil {
			answer.Error = err.Error()
		}
		if err := out.Encode(answer); err != nil {
			return err
		}
	}
}
