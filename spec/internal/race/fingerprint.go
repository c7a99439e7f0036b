package race

import (
	"encoding/binary"
	"reflect"
	"slices"
	"strings"
)

// fingerprint appends all the data in a value, exported or not, so that no field
// added to the code under test can be left out of a state. It does not look behind
// interfaces. Maps must have strings as keys, and pointers form no cycle.
func fingerprint(b []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Interface:
	case reflect.Bool:
		b = append(b, bit(v.Bool()))
	case reflect.String:
		b = append(binary.AppendUvarint(b, uint64(v.Len())), v.String()...)
	case reflect.Pointer:
		if b = append(b, bit(v.IsNil())); !v.IsNil() {
			b = fingerprint(b, v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			b = fingerprint(b, v.Field(i))
		}
	case reflect.Slice:
		b = binary.AppendUvarint(b, uint64(v.Len()))
		for i := range v.Len() {
			b = fingerprint(b, v.Index(i))
		}
	case reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, func(k, l reflect.Value) int { return strings.Compare(k.String(), l.String()) })
		b = binary.AppendUvarint(b, uint64(len(keys)))
		for _, key := range keys {
			b = fingerprint(fingerprint(b, key), v.MapIndex(key))
		}
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		b = binary.AppendVarint(b, v.Int())
	default:
		b = binary.AppendUvarint(b, v.Uint())
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
