package main

import (
	"cmp"
	"fmt"
	"go/token"
	"go/types"
	"regexp"
	"strings"
)

// fact is one thing that a program could rely on, and one line of a listing. A
// compatible change alters none.
type fact struct {
	// name is what it is about, such as node.Start or node.Config.Dir.
	name string
	line string
	// needs has the module's types that the line mentions.
	needs []string
}

type description struct {
	module string
	// public has the name by which programs know a type, by its declaration. So a type
	// may move, if an alias stays behind.
	public map[string]string
	facts  []fact

	// of is the package being described, and needs is for its next fact.
	of    *types.Package
	needs []string
}

// describe gives the facts about all that the packages export. If a type has several
// names, its facts are under the first that is promised.
func describe(packages []*types.Package, module string, promised func(typeName string) bool) []fact {
	d := &description{module: module, public: map[string]string{}}
	var objects []types.Object
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, p.Scope().Lookup(name))
			}
		}
	}
	for _, object := range objects {
		if _, isType := object.(*types.TypeName); isType && promised(qualified(object)) {
			declared := declaration(object)
			d.public[declared] = cmp.Or(d.public[declared], qualified(object))
		}
	}
	for _, object := range objects {
		d.of = object.Pkg()
		d.object(object)
	}
	return d.facts
}

func qualified(object types.Object) string { return object.Pkg().Name() + "." + object.Name() }

// declaration is the import path and name of the type that an object stands for.
func declaration(object types.Object) string {
	if named, ok := types.Unalias(object.Type()).(*types.Named); ok && named.Obj().Pkg() != nil {
		object = named.Obj()
	}
	return object.Pkg().Path() + "." + object.Name()
}

func (d *description) add(name, format string, args ...any) {
	line := strings.TrimSpace(fmt.Sprintf(format, args...))
	d.facts = append(d.facts, fact{d.of.Name() + "." + name, line, d.needs})
	d.needs = nil
}

func (d *description) object(object types.Object) {
	name := object.Name()
	switch object := object.(type) {
	case *types.Const:
		d.add(name, "const %s %s = %s", name, d.text(object.Type()), object.Val().ExactString())
	case *types.Var:
		d.add(name, "var %s %s", name, d.text(object.Type()))
	case *types.Func:
		d.add(name, "func %s%s", name, d.signature(object.Signature()))
	case *types.TypeName:
		named, ok := types.Unalias(object.Type()).(*types.Named)
		if ok && d.public[declaration(object)] == qualified(object) {
			d.named(name, named)
		} else {
			d.add(name, "type %s = %s", name, d.text(types.Unalias(object.Type())))
		}
	}
}

func (d *description) named(name string, t *types.Named) {
	params := d.typeParams(t.TypeParams())
	switch shape := t.Underlying().(type) {
	case *types.Interface:
		// On one line, because another method breaks those who implement it.
		var methods []string
		for method := range shape.Methods() {
			methods = append(methods, method.Name()+d.signature(method.Signature()))
		}
		d.add(name, "type %s%s interface { %s }", name, params, strings.Join(methods, "; "))
		return
	case *types.Struct:
		d.add(name, "type %s%s struct", name, params)
		d.fields(name, shape)
	default:
		d.add(name, "type %s%s %s", name, params, d.text(shape))
	}
	ofValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if f, ok := method.Obj().(*types.Func); ok && f.Exported() {
			receiver := name
			if ofValue.Lookup(f.Pkg(), f.Name()) == nil {
				receiver = "*" + name
			}
			d.add(name+"."+f.Name(), "type %s method (%s) %s%s", name, receiver, f.Name(), d.signature(f.Signature()))
		}
	}
}

// fields includes the tags, which name the fields of the HTTP API.
func (d *description) fields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		switch field := s.Field(i); {
		case field.Embedded():
			d.add(name+"."+field.Name(), "type %s embeds %s %s", name, d.text(field.Type()), s.Tag(i))
		case field.Exported():
			d.add(name+"."+field.Name(), "type %s field %s %s %s", name, field.Name(), d.text(field.Type()), s.Tag(i))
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

// typeName matches a name with its import path.
var typeName = regexp.MustCompile(`\w[\w./-]*\.\w+`)

// text writes a type as a program in the package being described would, by public names.
func (d *description) text(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		return "func" + d.signature(s)
	}
	packages := map[string]*types.Package{}
	text := types.TypeString(t, func(p *types.Package) string {
		packages[p.Path()] = p
		return p.Path()
	})
	return typeName.ReplaceAllStringFunc(text, func(full string) string {
		dot := strings.LastIndex(full, ".")
		p := packages[full[:dot]]
		if p == nil { // It is part of a tag.
			return full
		}
		object := p.Scope().Lookup(full[dot+1:])
		name := cmp.Or(d.public[declaration(object)], qualified(object))
		if object.Exported() && strings.HasPrefix(p.Path(), d.module+"/") {
			d.needs = append(d.needs, name)
		}
		return strings.TrimPrefix(name, d.of.Name()+".")
	})
}
