import java.sql.*;
import java.time.*;
import java.util.*;

/** Writes 17:05 in each way that JDBC offers, and prints what comes back. Its argument is the URL. */
public class Times {
    static final LocalDateTime WALL = LocalDateTime.of(2024, 3, 9, 17, 5);
    static final Timestamp STAMP = Timestamp.valueOf(WALL);

    interface Binder {
        void bind(PreparedStatement statement) throws SQLException;
    }

    interface Reader {
        Object read(ResultSet row) throws SQLException;
    }

    static Connection connection;

    public static void main(String[] arguments) throws SQLException {
        connection = DriverManager.getConnection(arguments[0]);
        connection.createStatement().execute("CREATE TABLE t (at TIMESTAMP)");
        Calendar tokyo = Calendar.getInstance(TimeZone.getTimeZone("Asia/Tokyo"));
        Binder stamp = statement -> statement.setTimestamp(1, STAMP);
        Reader wall = row -> row.getTimestamp(1).toLocalDateTime();
        Reader wallFromTokyo = row -> row.getTimestamp(1, tokyo).toLocalDateTime();
        OffsetDateTime instant = WALL.atZone(ZoneId.systemDefault()).toOffsetDateTime();

        roundTrip("OffsetDateTime", statement -> statement.setObject(1, instant), wall);
        roundTrip("Calendar", statement -> statement.setTimestamp(1, STAMP, tokyo), wallFromTokyo);
        roundTrip("LocalDateTime", statement -> statement.setObject(1, WALL), wall);
        roundTrip("Timestamp", stamp, wall);
        for (String test : List.of(
                "at = ?",
                "? = at",
                "at IN (?, '2000-01-01')",
                "at BETWEEN ? AND '2024-03-09 17:05'",
                "at = CAST(? AS TIMESTAMP)",
                "at = coalesce(?, at)",
                "at = CASE WHEN at IS NULL THEN at ELSE ? END",
                "CAST(at AS DATE) = CAST(? AS DATE)")) {
            print(test, "SELECT max(at) FROM t WHERE " + test, stamp, row -> row.getString(1));
        }
        connection.createStatement().execute("DROP TABLE t");
    }

    static void roundTrip(String name, Binder binder, Reader reader) {
        try (PreparedStatement insert = connection.prepareStatement("INSERT INTO t VALUES (?)")) {
            connection.createStatement().execute("TRUNCATE t");
            // After five runs the driver prepares a statement on the server, and reads in binary.
            for (int run = 0; run < 7; run++) {
                binder.bind(insert);
                insert.execute();
            }
            print(name, "SELECT DISTINCT at FROM t", statement -> {}, reader);
        } catch (SQLException error) {
            System.out.println(name + "\t" + error.getSQLState());
        }
    }

    static void print(String name, String sql, Binder binder, Reader reader) {
        Set<String> seen = new TreeSet<>();
        try (PreparedStatement query = connection.prepareStatement(sql)) {
            for (int run = 0; run < 7; run++) {
                binder.bind(query);
                for (ResultSet rows = query.executeQuery(); rows.next(); ) {
                    seen.add(String.valueOf(reader.read(rows)).replace('T', ' ').replaceAll(":05:00$", ":05"));
                }
            }
        } catch (SQLException error) {
            seen.add(error.getSQLState());
        }
        System.out.println(name + "\t" + String.join(", ", seen));
    }
}
