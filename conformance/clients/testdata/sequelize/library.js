// Uses Sequelize, on node-postgres, on the database that libpq's variables name.
const readline = require("node:readline");
const { Sequelize, DataTypes, Op, col, fn, literal } = require("sequelize");

const { PGHOST, PGPORT, PGDATABASE, PGUSER, PGPASSWORD } = process.env;
const db = new Sequelize(PGDATABASE, PGUSER, PGPASSWORD, {
  dialect: "postgres",
  host: PGHOST,
  port: PGPORT,
  logging: false,
  define: { timestamps: false },
});
const schema = db.getQueryInterface();

const Author = db.define("Author", { name: { type: DataTypes.STRING(50), allowNull: false, unique: true } });
const Book = db.define("Book", {
  isbn: { type: DataTypes.STRING(20), unique: "one_isbn" },
  title: DataTypes.TEXT,
  price: DataTypes.DECIMAL(10, 2),
  binding: DataTypes.ENUM("soft", "hard"),
  details: DataTypes.JSONB,
});
Author.hasMany(Book);
Book.belongsTo(Author);

const input = readline.createInterface({ input: process.stdin });
const lines = input[Symbol.asyncIterator]();

// Waits while the test evicts every row.
async function step(name) {
  console.log("==", name);
  await lines.next();
}

const show = (value) => console.log(JSON.stringify(value));

async function migrate() {
  await Author.sync();
  await schema.createTable("Books", {
    id: { type: DataTypes.INTEGER, primaryKey: true, autoIncrement: true },
    isbn: DataTypes.STRING(20),
    name: { type: DataTypes.TEXT, allowNull: false },
    price: DataTypes.INTEGER,
    AuthorId: DataTypes.INTEGER,
  });
  await Author.bulkCreate(["Ann", "Bo", "Çelik", "O'Dell"].map((name) => ({ name })));
  const volume = (_, n) => ({ isbn: `isbn-${n + 10}`, name: `Volume ${n}`, price: n, AuthorId: (n % 4) + 1 });
  await schema.bulkInsert("Books", Array.from({ length: 30 }, volume));
  const writtenBy = { references: { table: "Authors", field: "id" }, onDelete: "CASCADE" };
  for (const change of [
    () => schema.renameColumn("Books", "name", "title"),
    () => schema.changeColumn("Books", "price", DataTypes.DECIMAL(10, 2)),
    () => schema.addColumn("Books", "binding", { type: DataTypes.ENUM("soft", "hard"), defaultValue: "soft" }),
    () => schema.addColumn("Books", "details", DataTypes.JSONB),
    () => schema.addConstraint("Books", { type: "unique", fields: ["isbn"], name: "one_isbn" }),
    () => schema.addConstraint("Books", { type: "check", fields: ["price"], where: { price: { [Op.gte]: 0 } } }),
    () => schema.addConstraint("Books", { type: "foreign key", fields: ["AuthorId"], ...writtenBy }),
    () => schema.addIndex("Books", ["title"], { concurrently: true }),
    () => Author.sync({ alter: true }),
  ]) {
    await step("migrate");
    await change();
  }
  await step("reflect");
  show((await schema.showAllTables()).sort());
  show(Object.entries(await schema.describeTable("Books")).sort());
  show((await schema.showIndex("Books")).map((index) => index.definition));
}

async function write() {
  await step("write");
  const fresh = { isbn: "isbn-50", title: "Fresh", binding: "hard", details: { pages: 12 } };
  show(await Author.create({ name: "Eve", Books: [fresh] }, { include: Book }));
  await step("update");
  show(await Book.update({ price: literal("price * 2") }, { where: { AuthorId: 2 } }));
  for (const isbn of ["isbn-13", "isbn-60"]) {
    await step("upsert");
    show(await Book.upsert({ isbn, title: "Upserted", AuthorId: 1 }));
  }
  for (const name of ["Ann", "Fay"]) {
    await step("find or create");
    show(await Author.findOrCreate({ where: { name } }));
  }
  await step("nest transactions");
  await db.transaction(async (transaction) => {
    const book = await Book.findOne({ where: { isbn: "isbn-15" }, lock: true, transaction });
    await book.increment("price", { by: 0.25, transaction });
    const savepoint = await db.transaction({ transaction });
    show(await Book.destroy({ where: { price: { [Op.gt]: 20 } }, transaction: savepoint }));
    await savepoint.rollback();
    show(await Author.destroy({ where: { id: 4 }, transaction }));
  });
}

async function read() {
  await step("join");
  show(await Author.findAll({ include: Book, order: ["id", [Book, "id"]], limit: 3 }));
  const attributes = ["name", [fn("sum", col("Books.price")), "worth"]];
  show(await Author.findAll({ attributes, include: { model: Book, attributes: [] }, group: "Author.id", order: ["id"] }));
  show(await Book.findAll({ where: { "details.pages": 12, binding: "hard" }, include: Author }));
  for (const offset of [0, 10, 20]) {
    await step("paginate");
    show(await Book.findAndCountAll({ order: ["isbn"], offset, limit: 10 }));
  }
}

async function breakConstraints() {
  for (const attempt of [
    () => Author.create({ name: "Ann" }),
    () => Book.create({ title: "Orphan", AuthorId: 99 }),
    () => Book.update({ price: -1 }, { where: { id: 2 } }),
    () => Book.update({ title: null }, { where: { id: 2 } }),
  ]) {
    await step("break a constraint");
    await attempt().then(show, (error) => show([error.name, error.parent.code, error.parent.message, error.fields]));
  }
}

async function main() {
  await migrate();
  await write();
  await read();
  await breakConstraints();
  await db.close();
  input.close();
}

main();
