package text

import (
	"encoding"
	"reflect"
)

// ValidThroughout returns a copy of value in which Valid has escaped each string that JSON would encode.
// Types that encode themselves are left alone.
func ValidThroughout[T any](value T) T {
	makeValid(reflect.ValueOf(&value).Elem())
	return value
}

// makeValid changes v itself, but copies what v only refers to.
func makeValid(v reflect.Value) {
	if v.Type().Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return
	}
	if v.Kind() == reflect.Struct {
		for i := range v.NumField() {
			makeValid(v.Field(i))
		}
		return
	}
	if !v.CanSet() || v.IsZero() {
		return
	}
	validCopy := func(original reflect.Value) reflect.Value {
		copied := reflect.New(original.Type()).Elem()
		copied.Set(original)
		makeValid(copied)
		return copied
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(Valid(v.String()))
	case reflect.Pointer:
		v.Set(validCopy(v.Elem()).Addr())
	case reflect.Slice:
		copied := reflect.MakeSlice(v.Type(), v.Len(), v.Len())
		reflect.Copy(copied, v)
		for i := range copied.Len() {
			makeValid(copied.Index(i))
		}
		v.Set(copied)
	case reflect.Map:
		copied := reflect.MakeMap(v.Type())
		for key, element := range v.Seq2() {
			copied.SetMapIndex(validCopy(key), validCopy(element))
		}
		v.Set(copied)
	}
}
