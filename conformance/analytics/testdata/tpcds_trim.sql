-- At a small scale most rows are in dimensions whose size is fixed. This drops those that no sale joins.
DELETE FROM date_dim WHERE d_year NOT BETWEEN 1997 AND 2003;
DELETE FROM time_dim WHERE t_time_sk IN (
    SELECT t_time_sk FROM time_dim
    EXCEPT SELECT ss_sold_time_sk FROM store_sales
    EXCEPT SELECT ws_sold_time_sk FROM web_sales
    EXCEPT SELECT cs_sold_time_sk FROM catalog_sales);
DELETE FROM catalog_page WHERE cp_catalog_page_sk IN (
    SELECT cp_catalog_page_sk FROM catalog_page EXCEPT SELECT cs_catalog_page_sk FROM catalog_sales);
