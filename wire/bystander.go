package wire

import (
	"context"

	"github.com/jackc/pgx/v5/pgproto3"
)

// A bystander intercepts nothing.
type bystander struct{}

func (bystander) Wants(string) bool                                     { return false }
func (bystander) Split(string) []Piece                                  { return nil }
func (bystander) Intercept(context.Context, *Statement) (Detour, error) { return Detour{}, nil }
func (bystander) Consume(*pgproto3.NoticeResponse) bool                 { return false }
func (bystander) Failed(*pgproto3.ErrorResponse)                        {}
func (bystander) Owes() bool                                            { return false }
func (bystander) Settle(context.Context) *pgproto3.NoticeResponse       { return nil }
func (bystander) Close()                                                {}
