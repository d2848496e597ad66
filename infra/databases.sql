CREATE DATABASE prefect OWNER paxcast;
CREATE DATABASE mlflow OWNER paxcast;
