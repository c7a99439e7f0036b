package wasm

// dispatch is a loop that starts with a table of jumps, chosen by a local:
//
//	loop block block … local.get x br_table … end … end … end
//
// Go compiles each function to one, and each of its jumps to "i32.const n, local.set x,
// br" to the loop. That costs a payment to the meter and an indirect branch. If the
// table would send it forward, the rewrite sends it straight there. The payment can go,
// since a function has paid for all the code ahead of it.
type dispatch struct {
	local uint32
	// loop is its place among the open blocks, and targets has the place of each entry's.
	loop    int
	targets []int
	// intact counts the blocks that have stayed open since the table.
	intact int
	// shortcut, unless zero, is the place of the block to which the next br goes instead.
	shortcut int
	// entered is set once its table has been copied.
	entered bool
}

// ahead reads on without consuming anything. The proper reading reports any error.
func (r *reader) ahead() *reader { return &reader{r.rest, new(error)} }

// findDispatch takes the code of a loop without parameters, inside so many blocks.
func findDispatch(r *reader, loop int) (_ dispatch, found bool) {
	d := dispatch{loop: loop, intact: loop + 1}
	op := r.byte()
	for ; op == opBlock && r.byte() == noResult; op = r.byte() {
		d.intact++
	}
	if d.local = r.u32(); op != opLocalGet || r.byte() != opBrTable {
		return d, false
	}
	// The last entry, for all other values, is left out.
	for range r.count("branches in a table", uint32(len(r.rest))) {
		d.targets = append(d.targets, d.intact-1-int(min(r.u32(), uint32(d.intact))))
	}
	return d, r.ok()
}

// foresee takes what follows an i32.const, inside so many blocks.
func (d *dispatch) foresee(r *reader, open int) {
	entry := r.signed()
	if entry < 0 || entry >= int64(len(d.targets)) {
		return
	}
	jumps := r.byte() == opLocalSet && r.u32() == d.local && r.byte() == opBr && int64(r.u32()) == int64(open-1-d.loop)
	if target := d.targets[entry]; jumps && target > d.loop && target < d.intact {
		d.shortcut = target
	}
}

// redirect returns the label that a br should have.
func (d *dispatch) redirect(label uint32, open int) uint32 {
	if d.shortcut != 0 {
		label, d.shortcut = uint32(open-1-d.shortcut), 0
	}
	return label
}

// shortenEntry comes before any br_table. Before that of a dispatch, it adds a plain
// branch for entry 0, which is where Go starts a call.
func (f *function) shortenEntry() {
	d := &f.dispatch
	if !d.entered && len(d.targets) > 0 && d.targets[0] == f.open()-1 {
		f.out.raw(opI32Eqz, opBrIf, 0, opLocalGet).u32(d.local)
		f.cost.jump(0)
		f.cost.lengthen()
	}
	d.entered = true
}
