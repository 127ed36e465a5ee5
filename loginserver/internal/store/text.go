package store

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"
)

// errNotText keeps out of SQLite what PostgreSQL would refuse, so that every store can move.
var errNotText = errors.New("store: text must be UTF-8 without NUL")

// anyNotText reports whether a statement's arguments have a string that no store holds.
func anyNotText(args []any) bool {
	return slices.ContainsFunc(args, func(arg any) bool {
		v := reflect.Indirect(reflect.ValueOf(arg))
		return v.Kind() == reflect.String && (!utf8.ValidString(v.String()) || strings.Contains(v.String(), "\x00"))
	})
}

// mendText is for what is only shown, and must not be refused.
func mendText(texts ...*string) {
	for _, text := range texts {
		*text = strings.ReplaceAll(strings.ToValidUTF8(*text, "\uFFFD"), "\x00", "\uFFFD")
	}
}
