package wasm

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/abi"
)

// hostFunction is an import. It finds its parameters on the stack, and leaves its
// result at the bottom.
type hostFunction struct {
	signature
	run func(c *call, stack []uint64)
}

// typed spells a signature with i for i32 and I for i64.
func typed(params, results string) signature {
	letters := strings.NewReplacer("i", string(rune(i32)), "I", string(rune(i64)))
	return signature{letters.Replace(params), letters.Replace(results)}
}

// imports is all that a guest can reach, by module and name.
var imports = map[string]map[string]hostFunction{abi.Host: stepFunctions, wasiModule: wasiFunctions()}

var stepFunctions = map[string]hostFunction{
	"message_type": inStep("", "i", func(c *call, s []uint64) { s[0] = uint64(c.msg.Type) }),
	"now":          inStep("", "I", func(c *call, s []uint64) { s[0] = uint64(c.step.Now().UnixNano()) }),
	"input":        inStep("i", "i", func(c *call, s []uint64) { s[0] = c.offer(c.input(abi.Field(s[0]))) }),
	"read":         inStep("i", "", func(c *call, s []uint64) { copy(c.view(s[0], uint64(len(c.offered))), c.offered) }),

	"get":     inStep("ii", "i", func(c *call, s []uint64) { s[0] = c.offer(agentrt.Peek(c.step, c.text(s[0], s[1]))) }),
	"folders": inStep("", "i", func(c *call, s []uint64) { s[0] = c.offer(present(abi.Join(c.step.Folders()))) }),
	"put": inStep("iiii", "", func(c *call, s []uint64) {
		folder, contents := c.text(s[0], s[1]), c.view(s[2], s[3])
		c.write(len(folder) + len(contents))
		c.step.Put(folder, contents)
	}),
	"delete": inStep("ii", "", func(c *call, s []uint64) {
		folder := c.text(s[0], s[1])
		c.write(len(folder))
		c.step.Delete(folder)
	}),

	"reply":      inStep("ii", "", func(c *call, s []uint64) { c.step.Reply(c.view(s[0], s[1])) }),
	"send":       inStep("iiii", "", func(c *call, s []uint64) { c.step.Send(c.text(s[0], s[1]), c.view(s[2], s[3])) }),
	"ask":        inStep("iiii", "", func(c *call, s []uint64) { c.step.Ask(c.text(s[0], s[1]), c.view(s[2], s[3])) }),
	"spawn":      inStep("iiii", "", func(c *call, s []uint64) { c.step.Spawn(c.text(s[0], s[1]), c.spec(c.text(s[2], s[3]))) }),
	"move_to":    inStep("ii", "", func(c *call, s []uint64) { c.step.MoveTo(c.text(s[0], s[1])) }),
	"checkpoint": inStep("ii", "", func(c *call, s []uint64) { c.step.Checkpoint(c.view(s[0], s[1])) }),
	"after": inStep("iiIii", "", func(c *call, s []uint64) {
		c.step.After(c.text(s[0], s[1]), time.Duration(s[2]), c.view(s[3], s[4]))
	}),
	"cancel":          inStep("ii", "", func(c *call, s []uint64) { c.step.Cancel(c.text(s[0], s[1])) }),
	"exit":            inStep("", "", func(c *call, _ []uint64) { c.step.Exit() }),
	"log":             inStep("ii", "", func(c *call, s []uint64) { c.step.Log(c.text(s[0], s[1])) }),
	"set_traceparent": inStep("ii", "", func(c *call, s []uint64) { c.step.SetTraceparent(c.text(s[0], s[1])) }),
	"use": inStep("iiii", "i", func(c *call, s []uint64) {
		reply, err := c.step.Use(c.text(s[0], s[1]), c.view(s[2], s[3]))
		// The wait for the place is the guest's own, and must not pass for a pause.
		c.seen = uptime()
		if reply = present(reply); err != nil {
			reply, c.msg.Err = nil, err
		}
		s[0] = c.offer(reply)
	}),
	"fail":   {typed("ii", ""), func(c *call, s []uint64) { c.stop(errors.New(c.text(s[0], s[1]))) }},
	"reject": {typed("ii", ""), func(c *call, s []uint64) { c.stop(agentrt.Reject(errors.New(c.text(s[0], s[1])))) }},
}

// quickImports cost less than a look at the clock, so long as no more than quickBytes are
// on offer. The meter alone stops a guest that calls nothing else.
var quickImports = []string{"message_type", "now", "input", "read"}

const quickBytes = 1 << 10

// inStep makes an import that needs a step, and that ends it once it has failed.
func inStep(params, results string, run func(*call, []uint64)) hostFunction {
	return hostFunction{typed(params, results), func(c *call, stack []uint64) {
		if c.step == nil {
			c.stopf("the guest called %s outside a step", abi.Host)
		}
		run(c, stack)
		if err := c.step.Err(); err != nil {
			c.stop(err)
		}
	}}
}

// offer keeps bytes for the guest to read, and returns their length.
func (c *call) offer(bytes []byte) uint64 {
	if c.offered = bytes; bytes == nil {
		return api.EncodeI32(abi.Absent)
	}
	return uint64(len(bytes))
}

// present keeps empty bytes from passing for absent ones.
func present(bytes []byte) []byte {
	if bytes == nil {
		return []byte{}
	}
	return bytes
}

func (c *call) input(field abi.Field) []byte {
	var text string
	switch field {
	case abi.Body:
		return present(c.msg.Body)
	case abi.ErrorCode, abi.ErrorDetail:
		return errorField(c.msg.Err, field)
	case abi.From:
		text = c.msg.From
	case abi.Traceparent:
		text = c.msg.Traceparent
	case abi.AskID:
		text = c.msg.AskID
	case abi.Agent:
		text = c.step.Name()
	case abi.Peer:
		text = c.step.Peer()
	case abi.StepID:
		text = c.step.ID()
	case abi.Kind:
		text = c.module.kind
	default:
		// A later release may know more fields.
		return nil
	}
	return []byte(text)
}

func errorField(err error, field abi.Field) []byte {
	switch failure, coded := errors.AsType[*fault.Error](err); {
	case coded && field == abi.ErrorCode:
		return []byte(failure.Code)
	case coded:
		return []byte(failure.Detail)
	case err != nil && field == abi.ErrorDetail:
		return []byte(err.Error())
	}
	return nil
}

// spec decodes a list of settings, each key=value.
func (c *call) spec(list string) (spec agentrt.Spec) {
	settings, whole := abi.Split([]byte(list))
	if !whole {
		c.stopf("the guest passed spawn a list of settings that is cut short")
	}
	for _, setting := range settings {
		var err error
		switch key, value, _ := strings.Cut(setting, "="); key {
		case "kind":
			spec.Kind = value
		case "on":
			spec.On = value
		case "protect":
			spec.Protect = agentrt.Protection(value)
		case "witness":
			spec.Witnesses = append(spec.Witnesses, value)
		case "guards":
			spec.Guards, err = strconv.Atoi(value)
		case "replicas":
			spec.Replicas, err = strconv.Atoi(value)
		case "optimistic":
			spec.Optimistic, err = strconv.ParseBool(value)
		default:
			err = errors.ErrUnsupported
		}
		if err != nil {
			c.stopf("the guest passed spawn the bad setting %.64q", setting)
		}
	}
	return spec
}

// link gives a runtime the functions of one imported module.
func link(ctx context.Context, runtime wazero.Runtime, module string, functions map[string]hostFunction) error {
	builder := runtime.NewHostModuleBuilder(module)
	for name, f := range functions {
		quick := slices.Contains(quickImports, name)
		run := api.GoFunc(func(ctx context.Context, stack []uint64) {
			c := ctx.Value(memoryKey{}).(*memory).call
			if !quick || len(c.offered) > quickBytes {
				c.checkTime()
			}
			f.run(c, stack)
		})
		builder.NewFunctionBuilder().WithGoFunction(run, []api.ValueType(f.params), []api.ValueType(f.results)).Export(name)
	}
	_, err := builder.Instantiate(ctx)
	return err
}
