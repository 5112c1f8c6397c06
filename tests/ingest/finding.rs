//! Finding the table in a text: its header, its delimiter, its quotes and its end.

use serde_json::json;

use super::{one_file, project, run_error, table, values, warnings};
use crate::context::assert_says;

/// Asserts the table, and that a warning holds `said`, or that there is none if that is empty.
#[track_caller]
fn assert_reads(options: &str, file: &str, expected: &str, said: &str) {
    let project = one_file(options, file);
    assert_eq!(table(&project), expected);
    match said {
        "" => assert_eq!(warnings(&project), ""),
        _ => assert_says(&warnings(&project), &[said]),
    }
}

#[test]
fn titles_above_a_header_of_years() {
    let body = "region,2022,2023\nnorth,5,6\nsouth,7,8\n";
    assert_reads("", body, body, "");
    for titles in [
        "Visitors by year,,\n",
        "Visitors\n",
        "\"Source\",\"Survey\",\n\n\"Updated\",\"2024-06-28\",\n\n",
        "Source: Office, 2024\nRegions: north, south, east\n",
        "Visitors by land, region, town, and year\n\n",
    ] {
        assert_reads("", &format!("{titles}{body}"), body, "`skip_lines`");
    }
}

#[test]
fn facts_that_are_as_wide_as_the_table_are_titles() {
    let body = "day,temp\n2020-01-01,3.5\n2020-01-02,4.5\n2020-01-03,5.5\n";
    for facts in ["Station,Berlin\nHeight,35\n", "lat,lon\n52.5,13.4\n\n"] {
        assert_reads("", &format!("{facts}{body}"), body, "`skip_lines`");
    }
}

#[test]
fn an_odd_first_row_does_not_displace_the_header() {
    let cases = [
        ("", "a,b\n1,2\n3,4\nM,T\n5,6\n7,8\n9,0\n", 6),
        ("", "item,cost\n\nRent,1800\nFood,400\nCar,250\n", 3),
        ("", "name,pay\r\r\nAnn,2000\r\r\nBo,31\r\r\nCy,42\r\r\n", 3),
        (
            "",
            "name, age, city\nAnn,unknown,Rome\nBob,41,Oslo\nCy,42,Bern\n",
            3,
        ),
        (
            "",
            "well,od\nA1,0.5\n\nBlank,ND\nA2,1.2\nA3,1.4\nA4,2.2\n",
            5,
        ),
        (
            "",
            "id,dose\n101,none\nX,refused\n103,5\n104,10\n105,20\n",
            5,
        ),
        (
            "short_rows: pad",
            "id,name,age,notes\nA,Ann,-\nB,Bob,41\nC,Cy,33\n",
            3,
        ),
        // Nor is it taken for units.
        ("", "carrier,gate,dest\nUA,A,ORD\nAA,12,JFK\nDL,14,ATL\n", 3),
        ("nulls: [mm]", "site,temp\n,mm\nS1,0.5\nS2,1.5\n", 3),
    ];
    for (options, file, rows) in cases {
        let first_name = file.split(',').next().unwrap();
        let project = one_file(options, file);
        assert!(table(&project).starts_with(first_name), "{file}");
        assert_eq!(
            values(&project, first_name).as_array().unwrap().len(),
            rows,
            "{file}"
        );
    }
}

#[test]
fn tabs_that_only_pad_a_line_part_nothing() {
    for file in [
        "id,a,b\t\n1,2,3\t\n",
        "\tid,a,b\n\t1,2,3\n",
        "id,a,\tb\n1,2,\t3\n",
    ] {
        assert_reads("", file, "id,a,b\n1,2,3\n", "");
    }
}

#[test]
fn a_header_that_looks_like_data_is_pointed_out() {
    for file in [
        "clerk,39,0.5\ncook,50,1.5\n",
        "ann,paris\nbob,rome\ncy,paris\n",
    ] {
        assert_reads("", file, file, "if the file has no header");
        assert_reads("header: true", file, file, "");
    }
    assert_reads(
        "header: false",
        "ann,1\nbob,2\n",
        "column_1,column_2\nann,1\nbob,2\n",
        "",
    );
}

#[test]
fn the_row_names_of_r_are_a_column() {
    let expected = "column_1,mpg,cyl\nSedan,21.5,6\nCoupe,22.5,4\n";
    let quoted = "\"mpg\"\t\"cyl\"\n\"Sedan\"\t21.5\t6\n\"Coupe\"\t22.5\t4\n";
    for file in [
        quoted.to_owned(),
        quoted.replace('\t', " "),
        quoted.replace('"', ""),
    ] {
        assert_reads("", &file, expected, "row names");
    }
}

#[test]
fn commas_in_the_values_do_not_outvote_the_delimiter() {
    assert_reads(
        "",
        "freq,unit,geo\t2020\nA,PC,AT\t5.5\n",
        "\"freq,unit,geo\",2020\n\"A,PC,AT\",5.5\n",
        "",
    );
    assert_reads(
        "",
        "m, kg;l, m\n1,5;2,5\n",
        "\"m, kg\",\"l, m\"\n1.5,2.5\n",
        "",
    );
}

#[test]
fn spaces_part_columns_of_numbers_and_not_names() {
    let (file, expected) = (
        "id   temp\n 1    3.5\n22\t14.25 \r\n",
        "id,temp\n1,3.5\n22,14.25\n",
    );
    assert_reads("delimiter: whitespace", file, expected, "");
    assert_reads("", file, expected, "`delimiter`");

    assert_reads("", "# id temp\n1 3.5\n22 14.25\n", expected, "`delimiter`");

    assert_reads(
        "",
        "full name\nAnn Lee\nBo Kim\n",
        "full name\nAnn Lee\nBo Kim\n",
        "",
    );
    assert_reads(
        "",
        "net pay\n12 000\n13 500\n",
        "net pay\n12 000\n13 500\n",
        "",
    );

    // Where it could be either, the file's name decides.
    let file = "phone model\nPixel 9\nGalaxy 10\n";
    assert_reads("", file, file, "`delimiter: whitespace`");
    assert_eq!(
        table(&project("", &[("a.txt", file.as_bytes())])),
        file.replace(' ', ",")
    );
}

#[test]
fn a_row_of_units_is_passed_over() {
    let (file, expected) = (
        "site,temp,wind\n,°C,[m/s]\na,2.5,3\nb,3.5,4\n",
        "site,temp,wind\na,2.5,3\nb,3.5,4\n",
    );
    assert_reads("", file, expected, "line 2 holds units");
    assert_eq!(
        values(&one_file("skip_rows: 0", file), "temp"),
        json!(["°C", "2.5", "3.5"])
    );

    let unknown = file.replace("°C,[m/s]", "Réaumur,Beaufort");
    assert_reads("skip_rows: 1", &unknown, expected, "");
    assert_says(&warnings(&one_file("", &unknown)), &["`skip_rows: 1`"]);
    assert_says(
        &run_error(&one_file("columns: { temp: float }", &unknown), 1),
        &["`skip_rows: 1`"],
    );
}

#[test]
fn a_total_is_pointed_out_and_the_footer_can_be_left_out() {
    let body = "shop,sold\na,10\nb,20\n";
    for total in ["Total,30\n", "GRAND TOTAL:,30\n", ",30\n"] {
        assert_says(
            &warnings(&one_file("", format!("{body}{total}"))),
            &["line 4 looks like a total"],
        );
    }
    assert_reads("skip_footer: 1", &format!("{body}Total,30"), body, "");
    assert_reads(
        "skip_footer: 3",
        &format!("{body}Total,30\r\n\r\nSource: \"us\r\n,\r\n"),
        body,
        "",
    );
}

#[test]
fn stray_quotes_swallow_no_rows_in_silence() {
    let rows = "1\t\"Well\n2\tplain\n3\tended\"\n";
    let texts = json!(["\"Well", "plain", "ended\""]);
    assert_eq!(values(&one_file("", format!("id\ts\n{rows}")), "s"), texts);

    let late = format!("id\ts\n{}{rows}", "0\tx\n".repeat(20_000));
    assert_says(
        &run_error(&one_file("", &late), 1),
        &["line 20002", "`quote: none`"],
    );

    let commas = format!("id,s\n{}", rows.replace('\t', ","));
    assert_says(
        &warnings(&one_file("", &commas)),
        &["line 2", "`quote: none`"],
    );
    assert_eq!(values(&one_file("quote: none", &commas), "s"), texts);

    let meant = one_file("quote: '\"'", format!("id\ts\n{rows}"));
    assert_eq!(values(&meant, "s"), json!(["Well\n2\tplain\n3\tended"]));
}

#[test]
fn other_quotes_and_escapes() {
    let cases = [
        ("", r#""a 5\" nail, bent""#, r#"a 5" nail, bent"#),
        ("", r#""\"hi\" \\ C:\data""#, r#""hi" \ C:\data"#),
        ("", r#""C:\data\""#, r"C:\data\"),
        (r"escape: '\'", r"a\,b", "a,b"),
        ("quote: \"'\"", r#"'it''s, "so"'"#, r#"it's, "so""#),
    ];
    for (options, cell, text) in cases {
        let project = one_file(options, format!("id,s\n1,{cell}\n2,x\n"));
        assert_eq!(values(&project, "s"), json!([text, "x"]));
    }

    let late = format!("id,s\n{}1,\"5\\\" nail\"\n", "0,x\n".repeat(20_000));
    assert_says(&warnings(&one_file("", late)), &["not doubled", "`escape"]);
}

#[test]
fn short_rows_are_padded_when_asked() {
    let file = "a;b;c\r\n1;2;3\r\n4;5\r\n\r\n6";
    assert_reads("short_rows: pad", file, "a,b,c\n1,2,3\n4,5,\n6,,\n", "");
    assert_says(
        &run_error(&one_file("", "a,b\n1,2\n3\n4,5\n"), 1),
        &["`short_rows: pad`"],
    );
}

#[test]
fn blank_lines_within_a_single_column_are_pointed_out() {
    assert_reads("", "x\n1\n\n3\n", "x\n1\n3\n", "`keep_empty_rows: true`");
    assert_reads("", "x\n1\n3\n\n", "x\n1\n3\n", "");
}
