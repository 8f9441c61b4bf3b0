// This program uses GORM on the database that libpq's variables name.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/jackc/pgx/v5/pgconn"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

type Author struct {
	ID    uint
	Name  string `gorm:"size:50;not null;uniqueIndex"`
	Books []Book `gorm:"constraint:OnDelete:CASCADE"`
}

type Tag struct {
	Label string `gorm:"primaryKey"`
}

type Book struct {
	ID        uint
	ISBN      string `gorm:"size:20;uniqueIndex"`
	Title     string `gorm:"not null"`
	AuthorID  uint   `gorm:"index"`
	Price     int64  `gorm:"check:price >= 0"`
	Stock     int    `gorm:"not null;default:3"`
	Tags      []Tag  `gorm:"many2many:book_tags;constraint:OnDelete:CASCADE"`
	DeletedAt gorm.DeletedAt
}

// An earlyBook is a Book before the migration.
type earlyBook struct {
	ID       uint
	ISBN     string `gorm:"size:10"`
	Name     string `gorm:"not null"`
	AuthorID uint
	Price    int16
}

func (earlyBook) TableName() string { return "books" }

var input = bufio.NewScanner(os.Stdin)

// step waits while the test evicts every row.
func step(name string) {
	fmt.Println("==", name)
	input.Scan()
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must(result *gorm.DB) {
	check(result.Error)
	fmt.Println(result.RowsAffected, "rows")
}

func main() {
	db, err := gorm.Open(postgres.Open(""), &gorm.Config{Logger: logger.Discard})
	check(err)
	migrate(db)
	write(db)
	read(db)
	breakConstraints(db)
}

func migrate(db *gorm.DB) {
	check(db.AutoMigrate(&earlyBook{}, &Author{}))
	must(db.Create([]*Author{{Name: "Ann"}, {Name: "Bo"}, {Name: "Çelik"}, {Name: "O'Dell"}}))
	var books []earlyBook
	for n := range 30 {
		books = append(books, earlyBook{ISBN: fmt.Sprintf("isbn-%02d", n), Name: fmt.Sprint("Volume ", n), AuthorID: uint(n%4 + 1), Price: int16(n)})
	}
	must(db.CreateInBatches(books, 8))
	step("rename")
	check(db.Migrator().RenameColumn(&earlyBook{}, "name", "title"))
	for range 2 {
		step("migrate")
		check(db.AutoMigrate(&Author{}, &Book{}))
	}
	step("reflect")
	columns, err := db.Migrator().ColumnTypes(&Book{})
	check(err)
	for _, column := range columns {
		nullable, _ := column.Nullable()
		fmt.Println(column.Name(), column.DatabaseTypeName(), nullable)
	}
	indexes, err := db.Migrator().GetIndexes(&Book{})
	check(err)
	tables, err := db.Migrator().GetTables()
	check(err)
	fmt.Println(len(indexes), "indexes and", len(tables), "tables")
}

func write(db *gorm.DB) {
	step("write")
	must(db.Create(&Author{Name: "Eve", Books: []Book{{ISBN: "isbn-50", Title: "Fresh", Tags: []Tag{{"new"}, {"used"}}}}}))
	step("relate")
	check(db.Model(&Book{ID: 3}).Association("Tags").Append(&Tag{"used"}))
	step("update")
	must(db.Model(&Book{}).Where("author_id = ?", 2).Update("price", gorm.Expr("price * ?", 2)))
	step("upsert")
	upserted := []Book{{ISBN: "isbn-13", Title: "Upserted", AuthorID: 1}, {ISBN: "isbn-60", Title: "Upserted", AuthorID: 1}}
	must(db.Clauses(clause.OnConflict{Columns: []clause.Column{{Name: "isbn"}}, DoUpdates: clause.AssignmentColumns([]string{"title"})}).Create(&upserted))
	fmt.Println(upserted)
	step("nest transactions")
	check(db.Transaction(func(tx *gorm.DB) error {
		var book Book
		must(tx.Clauses(clause.Locking{Strength: "UPDATE"}).First(&book, "isbn = ?", "isbn-05"))
		book.Stock++
		must(tx.Save(&book))
		fmt.Println(tx.Transaction(func(tx *gorm.DB) error {
			must(tx.Unscoped().Where("price > ?", 20).Delete(&Book{}))
			return errors.New("undone")
		}))
		return tx.Delete(&Book{}, 7).Error
	}))
	step("cascade")
	must(db.Delete(&Author{}, 4))
}

func read(db *gorm.DB) {
	step("join")
	var worth []struct {
		Name         string
		Books, Price int
	}
	must(db.Model(&Author{}).Select("name, count(*) AS books, sum(price) AS price").
		Joins("JOIN books ON author_id = authors.id").Group("authors.id").Order("authors.id").Scan(&worth))
	var authors []Author
	must(db.Preload("Books", func(db *gorm.DB) *gorm.DB { return db.Order("id") }).Preload("Books.Tags", "label = ?", "used").Order("id").Find(&authors))
	fmt.Println(worth, authors)
	step("paginate")
	var books []Book
	must(db.Order("price DESC, id").Offset(5).Limit(5).Find(&books))
	fmt.Println(books)
	must(db.FindInBatches(&books, 10, func(*gorm.DB, int) error {
		fmt.Println(books)
		return nil
	}))
}

func breakConstraints(db *gorm.DB) {
	for _, attempt := range []func() *gorm.DB{
		func() *gorm.DB { return db.Create(&Author{Name: "Ann"}) },
		func() *gorm.DB { return db.Create(&Book{ISBN: "isbn-70", AuthorID: 99}) },
		func() *gorm.DB { return db.Model(&Book{ID: 2}).Update("price", -1) },
		func() *gorm.DB { return db.Model(&Book{ID: 2}).Update("title", nil) },
	} {
		step("break a constraint")
		err := attempt().Error
		failure, ok := errors.AsType[*pgconn.PgError](err)
		if !ok {
			log.Panicf("the statement gave %v", err)
		}
		fmt.Println(failure.Code, failure.Message)
	}
}
