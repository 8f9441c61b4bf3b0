import java.sql.*;
import java.util.*;

/** Asks DatabaseMetaData what a BI tool asks, and then previews a table. */
public class Browser {
    static void show(String title, ResultSet rows, String... leftOut) throws SQLException {
        System.out.println(title);
        while (rows.next()) {
            var values = new ArrayList<String>();
            for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++) {
                if (!List.of(leftOut).contains(rows.getMetaData().getColumnLabel(i).toUpperCase())) {
                    values.add(rows.getString(i));
                }
            }
            System.out.println(values);
        }
    }

    public static void main(String[] args) throws SQLException {
        try (var connection = DriverManager.getConnection(Stage.URL)) {
            var catalog = connection.getMetaData();
            show("schemas", catalog.getSchemas());
            show("tables", catalog.getTables(null, null, "%", new String[] {"TABLE", "VIEW", "INDEX", "SEQUENCE"}));
            show("functions", catalog.getFunctions(null, "public", "%"));
            show("columns", catalog.getColumns(null, "public", "%", "%"));
            show("privileges", catalog.getTablePrivileges(null, "public", "%"));
            for (var table : List.of("customers", "orders")) {
                show("primary key", catalog.getPrimaryKeys(null, "public", table));
                show("imported keys", catalog.getImportedKeys(null, "public", table));
                show("exported keys", catalog.getExportedKeys(null, "public", table));
                show("indexes", catalog.getIndexInfo(null, "public", table, false, true), "CARDINALITY", "PAGES");
                show("row identifier", catalog.getBestRowIdentifier(null, "public", table, DatabaseMetaData.bestRowSession, true));
            }

            var preview = connection.createStatement(ResultSet.TYPE_SCROLL_INSENSITIVE, ResultSet.CONCUR_UPDATABLE);
            preview.setMaxRows(5);
            var rows = preview.executeQuery("SELECT * FROM orders ORDER BY id");
            var columns = rows.getMetaData();
            for (int i = 1; i <= columns.getColumnCount(); i++) {
                System.out.println(List.of(columns.getTableName(i), columns.getColumnName(i), columns.getColumnTypeName(i),
                        columns.getPrecision(i), columns.getScale(i), columns.isNullable(i)));
            }
            Stage.step("edit a row of the preview");
            rows.absolute(2);
            rows.updateString("note", "edited");
            rows.updateRow();
            Stage.step("preview again");
            show("orders", preview.executeQuery("SELECT * FROM orders ORDER BY id"));
        }
    }
}
