package fault_test

import (
	"errors"
	"fmt"

	"github.com/fpnode/fpnode/fault"
)

func Example() {
	err := fmt.Errorf("checkout: %w", fault.New(fault.OutcomeUnknown, "no receipt from %q", "cart/42"))

	if errors.Is(err, fault.OutcomeUnknown) {
		fmt.Println("retry with the same key")
	}
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		fmt.Println(failure.Detail)
	}
	// Output:
	// retry with the same key
	// no receipt from "cart/42"
}
