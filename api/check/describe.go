package main

import (
	"errors"
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// description gathers one line for each thing that a program could rely on. A
// compatible change adds lines, and alters none.
type description struct {
	of    *types.Package
	lines []string
	// unnameable has the types in those lines that a program could not write down.
	unnameable []error
}

func describe(p *types.Package) ([]string, error) {
	d := &description{of: p, lines: []string{"package " + p.Name()}}
	for _, name := range p.Scope().Names() {
		if object := p.Scope().Lookup(name); object.Exported() {
			d.object(object)
		}
	}
	slices.Sort(d.lines[1:])
	return d.lines, errors.Join(d.unnameable...)
}

func (d *description) add(format string, args ...any) {
	d.lines = append(d.lines, strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (d *description) object(object types.Object) {
	name := object.Name()
	switch object := object.(type) {
	case *types.Const:
		d.add("const %s %s = %s", name, d.text(object.Type()), object.Val().ExactString())
	case *types.Var:
		d.add("var %s %s", name, d.text(object.Type()))
	case *types.Func:
		d.add("func %s%s", name, d.signature(object.Signature()))
	case *types.TypeName:
		if named, ok := object.Type().(*types.Named); ok {
			d.named(name+d.typeParams(named.TypeParams()), named)
		} else {
			d.add("type %s = %s", name, d.text(types.Unalias(object.Type())))
		}
	}
}

func (d *description) named(name string, t *types.Named) {
	switch shape := t.Underlying().(type) {
	case *types.Interface:
		// On one line, because another method breaks those who implement it.
		var methods []string
		for method := range shape.Methods() {
			methods = append(methods, method.Name()+d.signature(method.Signature()))
		}
		d.add("type %s interface { %s }", name, strings.Join(methods, "; "))
		return
	case *types.Struct:
		d.add("type %s struct", name)
		d.fields(name, shape)
	default:
		d.add("type %s %s", name, d.text(shape))
	}
	ofValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if f, ok := method.Obj().(*types.Func); ok && f.Exported() {
			receiver := name
			if ofValue.Lookup(f.Pkg(), f.Name()) == nil {
				receiver = "*" + name
			}
			d.add("type %s method (%s) %s%s", name, receiver, f.Name(), d.signature(f.Signature()))
		}
	}
}

// fields includes the tags, which name the fields of the HTTP API.
func (d *description) fields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		switch field := s.Field(i); {
		case field.Embedded():
			d.add("type %s embeds %s %s", name, d.text(field.Type()), s.Tag(i))
		case field.Exported():
			d.add("type %s field %s %s %s", name, field.Name(), d.text(field.Type()), s.Tag(i))
		}
	}
}

// signature leaves out the names of parameters and results, which are free to change.
func (d *description) signature(s *types.Signature) string {
	params := d.texts(s.Params())
	if s.Variadic() {
		params[len(params)-1] = "..." + strings.TrimPrefix(params[len(params)-1], "[]")
	}
	text := d.typeParams(s.TypeParams()) + "(" + strings.Join(params, ", ") + ")"
	switch results := d.texts(s.Results()); len(results) {
	case 0:
		return text
	case 1:
		return text + " " + results[0]
	default:
		return text + " (" + strings.Join(results, ", ") + ")"
	}
}

func (d *description) typeParams(list *types.TypeParamList) string {
	if list.Len() == 0 {
		return ""
	}
	var params []string
	for param := range list.TypeParams() {
		params = append(params, param.Obj().Name()+" "+d.text(param.Constraint()))
	}
	return "[" + strings.Join(params, ", ") + "]"
}

func (d *description) texts(tuple *types.Tuple) (texts []string) {
	for v := range tuple.Variables() {
		texts = append(texts, d.text(v.Type()))
	}
	return texts
}

func (d *description) text(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		return "func" + d.signature(s)
	}
	return types.TypeString(t, func(p *types.Package) string {
		if internal(p.Path()) {
			d.unnameable = append(d.unnameable, fmt.Errorf("package %s exposes the internal type %s", d.of.Name(), t))
		}
		if p == d.of {
			return ""
		}
		return p.Name()
	})
}
