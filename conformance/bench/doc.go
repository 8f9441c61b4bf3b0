// Package bench runs the quick form of hybridproxy bench, and checks what it writes. It asserts no timing.
package bench
