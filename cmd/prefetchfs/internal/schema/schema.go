// Package schema lists the figures in a struct of stats, so that the metrics
// and the reference follow the stats file by themselves. It reads these tags:
//
//	json:"name"     the name in the stats file
//	help:"Text."    one sentence, which every figure needs
//	kind:"counter"  the figure only grows
//	label:"name"    on a map: what its keys are
//	metric:"name"   the name of a histogram, which the stats file leaves out
package schema

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/prefetch"
)

// Field is one figure.
type Field struct {
	Path   string // in the stats file, with dots; "" for a histogram
	Metric string // "" for text
	Help   string

	Labels, LabelValues []string

	Counter   bool
	Value     float64
	Histogram *prefetch.Histogram
}

// Values returns the figures that stats holds.
func Values(stats prefetch.Stats) []Field { return walker{}.fields(stats) }

// Describe returns every figure that there can be, with NAME for each map's keys.
func Describe() []Field { return walker{describe: true}.fields(prefetch.Stats{}) }

type walker struct {
	describe bool
	found    *[]Field
}

func (w walker) fields(stats prefetch.Stats) (found []Field) {
	w.found = &found
	w.walk(reflect.ValueOf(stats), Field{Metric: "prefetchfs"}, "")
	return found
}

func (w walker) walk(v reflect.Value, f Field, label string) {
	switch {
	case v.Kind() == reflect.Pointer && !v.IsNil():
		w.walk(v.Elem(), f, label)
	case v.Kind() == reflect.Pointer:
		if w.describe {
			w.walk(reflect.Zero(v.Type().Elem()), f, label)
		}
	case v.Kind() == reflect.Map:
		w.walkMap(v, f, cmp.Or(label, "name"))
	case v.Kind() == reflect.Struct && v.Type() != reflect.TypeFor[prefetch.Histogram]():
		w.walkStruct(v, f)
	default:
		*w.found = append(*w.found, leaf(v, f))
	}
}

func (w walker) walkMap(v reflect.Value, f Field, label string) {
	entry := func(key string, value reflect.Value) {
		inner := f
		inner.Path += "." + key
		inner.Labels = append(slices.Clip(f.Labels), label)
		inner.LabelValues = append(slices.Clip(f.LabelValues), strings.ToValidUTF8(key, "?"))
		w.walk(value, inner, "")
	}
	if w.describe {
		entry("NAME", reflect.Zero(v.Type().Elem()))
	}
	for key, value := range v.Seq2() {
		entry(key.String(), value)
	}
}

func (w walker) walkStruct(v reflect.Value, outer Field) {
	for member, value := range v.Fields() {
		name, _, _ := strings.Cut(member.Tag.Get("json"), ",")
		if name == "-" {
			name = member.Tag.Get("metric")
		}
		switch {
		case member.Anonymous && name == "":
			w.walk(value, outer, "")
		case member.IsExported() && name != "":
			f := outer
			f.Path, f.Metric = strings.TrimPrefix(outer.Path+"."+name, "."), outer.Metric+"_"+name
			f.Help, f.Counter = member.Tag.Get("help"), member.Tag.Get("kind") == "counter"
			w.walk(value, f, member.Tag.Get("label"))
		}
	}
}

func leaf(v reflect.Value, f Field) Field {
	if f.Counter {
		f.Metric += "_total"
	}
	switch histogram, isHistogram := reflect.TypeAssert[prefetch.Histogram](v); {
	case isHistogram:
		f.Path, f.Histogram = "", &histogram
	case v.Kind() == reflect.Bool:
		if v.Bool() {
			f.Value = 1
		}
	case v.CanInt(), v.CanUint(), v.CanFloat():
		f.Value = v.Convert(reflect.TypeFor[float64]()).Float()
	default:
		f.Metric = ""
	}
	return f
}
