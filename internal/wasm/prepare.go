package wasm

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/abi"
	"github.com/fpnode/fpnode/internal/limit"
)

const (
	magic     = "\x00asm"
	header    = magic + "\x01\x00\x00\x00"
	pageBytes = 64 << 10
)

// The sections of a module.
const (
	customSection = iota
	typeSection
	importSection
	functionSection
	tableSection
	memorySection
	globalSection
	exportSection
	startSection
	elementSection
	codeSection
	dataSection
	dataCountSection
)

var sectionOrder = []byte{typeSection, importSection, functionSection, tableSection, memorySection, globalSection,
	exportSection, startSection, elementSection, dataCountSection, codeSection, dataSection}

// The sorts of import and export.
const (
	functionSort = 0
	memorySort   = 2
	globalSort   = 3
)

// The names that the host uses, beside those of package abi.
const (
	memoryExport     = "memory"
	initializeExport = "_initialize"
	// The rewrite adds these.
	startExport  = "start"
	depthExport  = "depth"
	depthsExport = "depths"
	meterModule  = "meter"
	refuel       = "refuel"
)

// program is a module that has been checked and rewritten.
type program struct {
	binary []byte
	// starters are the exports that initialise an instance, in order.
	starters    []string
	asksRecover bool
	// mutable names an export for each global that the guest can change.
	mutable []string
	// resettable is set if memory and those globals are all that it can change.
	resettable bool
	// fast is set if its code marks the cards that it writes to, and shortens its jumps.
	fast bool
}

// signature is a function's type, as the bytes of its value types.
type signature struct{ params, results string }

func (s signature) String() string {
	list := func(types string) string {
		var names []string
		for _, t := range []byte(types) {
			names = append(names, typeNames[t])
		}
		return "(" + strings.Join(names, ", ") + ")"
	}
	return list(s.params) + " -> " + list(s.results)
}

// rewriter copies a module section by section. It encodes all that it has read
// afresh, so that wazero cannot read the bytes in another way than it did.
type rewriter struct {
	program
	in  [dataCountSection + 1]*reader
	out [dataCountSection + 1]writer

	types []signature
	// functions has the type of each, the imported ones first.
	functions []signature
	imported  int
	globals   int
	work      int64
}

// prepare checks a module against the limits and the host interface.
func prepare(module []byte) (*program, error) {
	switch tooLarge := CheckSize(len(module)); {
	case tooLarge != nil:
		return nil, tooLarge
	case !bytes.HasPrefix(module, []byte(magic)):
		return nil, fault.New(fault.Invalid, `the file is not a WebAssembly module: it lacks the header "\0asm"`)
	case !bytes.HasPrefix(module, []byte(header)):
		return nil, fault.New(fault.Invalid, "the file is not a WebAssembly module of version 1; a component will not do")
	}
	p, err := rewrite(module, true)
	if err != nil {
		// What makes it fast may be what is too much to compile.
		p, err = rewrite(module, false)
	}
	if err != nil {
		return nil, refused(err)
	}
	return p, nil
}

func rewrite(module []byte, fast bool) (_ *program, err error) {
	w := &rewriter{program: program{resettable: true, fast: fast}}
	w.split(&reader{module[len(header):], &err})
	w.copyTypes(w.in[typeSection], &w.out[typeSection])
	w.copyImports(w.in[importSection], &w.out[importSection])
	w.copyFunctions(w.in[functionSection], &w.out[functionSection])
	copyTable(w.in[tableSection], &w.out[tableSection])
	copyMemory(w.in[memorySection], &w.out[memorySection])
	mutable := w.copyGlobals(w.in[globalSection], &w.out[globalSection])
	w.writeExports(w.in[exportSection], &w.out[exportSection], mutable)
	w.copyElements(w.in[elementSection], &w.out[elementSection])
	w.copyCode(w.in[codeSection], &w.out[codeSection])
	w.copyData(w.in[dataSection], &w.out[dataSection])

	out := writer(header)
	for _, id := range sectionOrder {
		if w.in[id].more() {
			w.in[id].fail("its section %d has bytes left over", id)
		}
		if w.out[id] != nil {
			out.raw(id).sized(w.out[id])
		}
	}
	w.binary = out
	return new(w.program), err
}

func refused(cause error) error {
	return fault.New(fault.Invalid, "the module is refused: %.900v", cause)
}

// split finds the sections. One that is absent reads as an empty list.
func (w *rewriter) split(r *reader) {
	for id := range w.in {
		w.in[id] = &reader{[]byte{0}, r.err}
	}
	w.in[startSection].rest, w.in[dataCountSection].rest = nil, nil
	for last := -1; r.more(); {
		id, section := r.byte(), r.sized()
		switch place := slices.Index(sectionOrder, id); {
		case id == customSection:
		case place <= last:
			r.fail("its section %d is unknown or out of order", id)
		default:
			w.in[id], last = section, place
		}
	}
}

func (w *rewriter) copyTypes(r *reader, out *writer) {
	values := func(what string, most uint32) string {
		types := make([]byte, r.count(what, most))
		for i := range types {
			types[i] = r.valueType()
		}
		return string(types)
	}
	for range r.count("types", limit.ModuleItems) {
		if r.byte() != 0x60 {
			r.fail("it has a type that is not a function's")
		}
		w.types = append(w.types, signature{values("parameters to a function", limit.FunctionParams), values("results from a function", limit.FunctionResults)})
	}
	out.u32(uint32(len(w.types) + 2))
	for _, t := range append(slices.Clip(w.types), refuelFunction.signature, rangeMarkerType) {
		out.raw(0x60).name(t.params).name(t.results)
	}
}

// declare reads the type of the next function.
func (w *rewriter) declare(r *reader) uint32 {
	t := r.index("type", len(w.types))
	if r.ok() {
		w.functions = append(w.functions, w.types[t])
	}
	return t
}

func (w *rewriter) copyImports(r *reader, out *writer) {
	count := r.count("imports", limit.ModuleImports)
	out.u32(count + 1)
	for i := range count {
		module, name := r.name(), r.name()
		if r.byte() != functionSort {
			r.fail("it imports %.64q from %.64q, and a guest can import only functions", name, module)
		}
		out.name(module).name(name).raw(functionSort).u32(w.declare(r))
		switch offered, known := imports[module][name]; {
		case !r.ok():
			return
		case imports[module] == nil:
			r.fail("it imports %.64q from %.64q, and this peer offers only %s and %s", name, module, abi.Host, wasiModule)
		case !known:
			r.fail("it imports %.64q, which %s does not have", name, module)
		case offered.signature != w.functions[i]:
			r.fail("it imports %q as %v, which is %v", name, w.functions[i], offered.signature)
		}
	}
	w.imported = int(count)
	out.name(meterModule).name(refuel).raw(functionSort).u32(uint32(len(w.types)))
}

// shifted is a function's index once the meter's import has come before it.
func (w *rewriter) shifted(function uint32) uint32 {
	if int(function) < w.imported {
		return function
	}
	return function + 1
}

func (w *rewriter) copyFunctions(r *reader, out *writer) {
	count := r.count("functions", limit.ModuleItems)
	out.u32(count + 1)
	for range count {
		out.u32(w.declare(r))
	}
	out.u32(uint32(len(w.types) + 1)) // That of the range marker.
}

func copyTable(r *reader, out *writer) {
	if r.count("tables", 1) == 1 {
		const funcref = 0x70
		if r.byte() != funcref {
			r.fail("it has a table of something other than functions")
		}
		readBounds(r, "table entries", limit.TableEntries).write(out.raw(1, funcref))
	}
}

func copyMemory(r *reader, out *writer) {
	if r.count("memories", 1) == 1 {
		b := readBounds(r, "pages of memory at its start", limit.GuestStartBytes/pageBytes)
		b.initial, b.maximum = b.initial+cardTablePages, movedMaximum(b.maximum)
		b.write(out.raw(1))
	}
}

// bounds is the size of a table or a memory.
type bounds struct {
	hasMaximum       byte
	initial, maximum uint32
}

func readBounds(r *reader, what string, most uint32) (b bounds) {
	if b.hasMaximum = r.byte(); b.hasMaximum > 1 {
		r.fail("it uses threads or 64-bit addresses, which the sandbox lacks")
	}
	if b.initial = r.count(what, most); b.hasMaximum == 1 {
		b.maximum = r.u32()
	}
	return b
}

func (b bounds) write(out *writer) {
	if out.raw(b.hasMaximum).u32(b.initial); b.hasMaximum == 1 {
		out.u32(b.maximum)
	}
}

func (w *rewriter) copyGlobals(r *reader, out *writer) (mutable []uint32) {
	count := r.count("globals", limit.ModuleGlobals)
	w.globals = int(count)
	out.u32(count + meterGlobals)
	for i := range count {
		valueType, mutability := r.valueType(), r.byte()
		if mutability != 0 {
			mutable = append(mutable, i)
		}
		copyInitializer(r, out.raw(valueType, mutability))
	}
	for range meterGlobals {
		out.raw(i32, 1, opI32Const, 0, opEnd)
	}
	return mutable
}

func copyInitializer(r *reader, out *writer) {
	op := r.byte()
	if !copyConstant(op, r, out.raw(op)) || r.byte() != opEnd {
		r.fail("it has an initial value that is not a plain constant")
	}
	out.raw(opEnd)
}

type export struct {
	sort  byte
	index uint32
}

// writeExports keeps only those that the host uses. The start function becomes
// one, so that it runs under the same limits as the rest.
func (w *rewriter) writeExports(r *reader, out *writer, mutable []uint32) {
	theirs := map[string]export{}
	for range r.count("exports", limit.ModuleItems) {
		name := r.name()
		theirs[name] = export{r.byte(), r.u32()}
	}
	var missing []string
	for _, name := range []string{abi.Step, memoryExport} {
		if _, found := theirs[name]; !found {
			missing = append(missing, strconv.Quote(name))
		}
	}
	_, isCommand := theirs["_start"]
	_, initializes := theirs[initializeExport]
	switch {
	case missing != nil:
		r.fail("it lacks the export %s", strings.Join(missing, " and the export "))
	case theirs[memoryExport] != export{memorySort, 0}:
		r.fail("its export %q is not its memory", memoryExport)
	case isCommand && !initializes:
		r.fail("it is a command, and lacks the export %q; build a library, in Go with -buildmode=c-shared", initializeExport)
	}
	if delete(theirs, startExport); w.in[startSection].more() {
		theirs[startExport] = export{functionSort, w.in[startSection].u32()}
	}

	var list writer
	count := uint32(0)
	add := func(name string, sort byte, index uint32) {
		list.name(name).raw(sort).u32(index)
		count++
	}
	function := func(name string, want signature) bool {
		e, found := theirs[name]
		if !found || !r.ok() {
			return false
		}
		if e.sort != functionSort || e.index < uint32(w.imported) || e.index >= uint32(len(w.functions)) || w.functions[e.index] != want {
			r.fail("its export %q is not a function of its own with the type %v", name, want)
		}
		add(name, functionSort, w.shifted(e.index))
		return true
	}
	function(abi.Step, signature{})
	w.asksRecover = function(abi.HasRecovery, typed("", "i"))
	for _, name := range []string{startExport, initializeExport} {
		if function(name, signature{}) {
			w.starters = append(w.starters, name)
		}
	}
	add(memoryExport, memorySort, 0)
	add(depthExport, globalSort, w.depthGlobal())
	add(depthsExport, globalSort, w.depthsGlobal())
	for _, global := range mutable {
		name := strconv.Itoa(int(global))
		w.mutable = append(w.mutable, name)
		add(name, globalSort, global)
	}
	out.u32(count).raw(list...)
}

func (w *rewriter) copyElements(r *reader, out *writer) {
	const active, passive, activeInTable, declared = 0, 1, 2, 3
	count, room := r.count("element segments", limit.ModuleItems), uint32(limit.TableEntries)
	out.u32(count)
	for range count {
		mode := r.u32()
		if out.u32(mode); mode > declared {
			r.fail("it has a segment of references, which the sandbox lacks")
		}
		if mode == activeInTable {
			out.u32(r.index("table", 1))
		}
		if mode == active || mode == activeInTable {
			copyInitializer(r, out)
		}
		if mode >= passive {
			out.raw(r.byte())
		}
		entries := r.count("more table entries", room)
		room -= entries
		out.u32(entries)
		for range entries {
			out.u32(w.shifted(r.index("function", len(w.functions))))
		}
	}
}

func (w *rewriter) copyData(r *reader, out *writer) {
	const passive, activeInMemory = 1, 2
	if declared := w.in[dataCountSection]; declared.more() {
		w.out[dataCountSection].u32(declared.count("data segments", limit.ModuleItems))
	}
	count := r.count("data segments", limit.ModuleItems)
	out.u32(count)
	for range count {
		mode := r.index("the mode of segment", activeInMemory+1)
		if out.u32(mode); mode == activeInMemory {
			out.u32(r.index("memory", 1))
		}
		if mode != passive {
			copyDataAddress(r, out)
		}
		out.sized(r.sized().rest)
	}
}

func copyDataAddress(r *reader, out *writer) {
	op, address, end := r.byte(), uint32(r.signed()), r.byte()
	if op != opI32Const || end != opEnd {
		r.fail("it has data whose address is not a plain constant")
	}
	out.raw(opI32Const).signed(int64(movedAddress(address))).raw(opEnd)
}
