version: 1
stages:
  sales:
    uses: ingest
    with: { path: sales.csv }
  totals:
    uses: sql
    inputs: sales
    with:
      query: SELECT shop, sum(units) AS units FROM sales GROUP BY shop ORDER BY shop
